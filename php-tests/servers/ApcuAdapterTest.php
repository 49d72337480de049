<?php

declare(strict_types=1);

use Cache\IntegrationTests\CachePoolTest;
use Symfony\Component\Cache\Adapter\ApcuAdapter;

require 'Symfony/Component/Cache/autoload.php';
require 'Cache/IntegrationTests/autoload.php';

final class ApcuAdapterTest extends CachePoolTest
{
    public function createCachePool(): ApcuAdapter
    {
        return new ApcuAdapter('tests');
    }
}
