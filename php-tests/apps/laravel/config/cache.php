<?php

declare(strict_types=1);

return ['default' => 'apc', 'prefix' => 'blog', 'stores' => ['apc' => ['driver' => 'apc']]];
