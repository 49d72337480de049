<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** One health check. The status page and `hearth doctor` run every class that implements this. */
interface Check
{
    /** @return iterable<Finding> nothing if all is well */
    public function run(Facts $facts): iterable;
}
