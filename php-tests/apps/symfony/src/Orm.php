<?php

declare(strict_types=1);

namespace App;

use Doctrine\DBAL\DriverManager;
use Doctrine\ORM\Configuration;
use Doctrine\ORM\EntityManager;
use Doctrine\ORM\Mapping\Driver\AttributeDriver;
use Psr\Cache\CacheItemPoolInterface;

/** Debian has no DoctrineBundle, so this does what its production recipe does. */
final class Orm
{
    public static function create(string $root, CacheItemPoolInterface $system): EntityManager
    {
        $config = new Configuration();
        $config->setMetadataDriverImpl(new AttributeDriver(["$root/src/Entity"]));
        $config->setMetadataCache($system);
        $config->setQueryCache($system);
        $config->setProxyDir("$root/var/proxies");
        $config->setProxyNamespace('Proxies');
        $config->setAutoGenerateProxyClasses(false);
        $database = ['driver' => 'pdo_sqlite', 'path' => "$root/var/blog.sqlite"];
        return new EntityManager(DriverManager::getConnection($database, $config), $config);
    }
}
