<?php

declare(strict_types=1);

namespace App\Controller;

use App\Entity\Post;
use App\Form\CommentType;
use Doctrine\ORM\EntityManagerInterface;
use Symfony\Bundle\FrameworkBundle\Controller\AbstractController;
use Symfony\Component\HttpFoundation\Request;
use Symfony\Component\HttpFoundation\Response;
use Symfony\Contracts\Cache\CacheInterface;

class BlogController extends AbstractController
{
    private const PER_PAGE = 20;

    public function __construct(private EntityManagerInterface $entities, private CacheInterface $cache)
    {
    }

    public function index(int $page): Response
    {
        $posts = $this->entities
            ->createQuery('SELECT p, a FROM App\Entity\Post p JOIN p.author a ORDER BY p.published DESC')
            ->setFirstResult(self::PER_PAGE * ($page - 1))
            ->setMaxResults(self::PER_PAGE)
            ->getResult();
        return $this->render('index.html.twig', ['posts' => $posts, 'page' => $page, 'sidebar' => $this->sidebar()]);
    }

    public function show(int $id, Request $request): Response
    {
        $post = $this->entities->find(Post::class, $id) ?? throw $this->createNotFoundException();
        $form = $this->createForm(CommentType::class, null, ['method' => 'GET'])->handleRequest($request);
        return $this->renderForm('show.html.twig', ['post' => $post, 'form' => $form, 'sidebar' => $this->sidebar()]);
    }

    /** @return list<array{name: string, posts: int, latest: int}> */
    private function sidebar(): array
    {
        $query = 'SELECT a.name, COUNT(p) AS posts, MAX(p.id) AS latest
            FROM App\Entity\Post p JOIN p.author a GROUP BY a.id';
        return $this->cache->get('sidebar', fn (): array => $this->entities->createQuery($query)->getArrayResult());
    }
}
