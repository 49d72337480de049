<?php

declare(strict_types=1);

use App\Entity\Author;
use App\Entity\Comment;
use App\Entity\Post;
use App\Orm;
use Doctrine\ORM\Tools\SchemaTool;
use Symfony\Component\Cache\Adapter\ArrayAdapter;

require dirname(__DIR__) . '/vendor/autoload.php';

$entities = Orm::create(dirname(__DIR__), new ArrayAdapter());
$metadata = $entities->getMetadataFactory()->getAllMetadata();
(new SchemaTool($entities))->createSchema($metadata);
$entities->getProxyFactory()->generateProxyClasses($metadata);

$authors = array_map(static fn (int $number): Author => new Author("Author $number"), range(0, 9));
array_map($entities->persist(...), $authors);
foreach (range(1, 100) as $number) {
    $body = str_repeat("Sentence $number of the body. ", 30);
    $published = new DateTimeImmutable('@' . (1_700_000_000 + $number * 86400));
    $entities->persist($post = new Post("Post <$number> & more", $body, $authors[$number % 10], $published));
    for ($comment = 0; $comment < $number % 5; $comment++) {
        $entities->persist(new Comment($post, "Comment $comment on $number"));
    }
}
$entities->flush();
