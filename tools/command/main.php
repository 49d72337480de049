<?php

/** The operator's command: `hearth --help` says what it does. */

declare(strict_types=1);

namespace Hearth\Command;

exit(Program::main(array_slice($_SERVER['argv'], 1)));
