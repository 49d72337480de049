<?php

declare(strict_types=1);

require dirname(__DIR__) . '/var/cache/prod/App_KernelProdContainer.preload.php';
