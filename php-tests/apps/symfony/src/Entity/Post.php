<?php

declare(strict_types=1);

namespace App\Entity;

use DateTimeImmutable;
use Doctrine\Common\Collections\ArrayCollection;
use Doctrine\Common\Collections\Collection;
use Doctrine\ORM\Mapping as ORM;

#[ORM\Entity]
class Post
{
    #[ORM\Id, ORM\GeneratedValue, ORM\Column]
    private ?int $id = null;

    #[ORM\OneToMany(targetEntity: Comment::class, mappedBy: 'post')]
    private Collection $comments;

    public function __construct(
        #[ORM\Column] private string $title,
        #[ORM\Column(type: 'text')] private string $body,
        #[ORM\ManyToOne] private Author $author,
        #[ORM\Column] private DateTimeImmutable $published,
    ) {
        $this->comments = new ArrayCollection();
    }

    public function getId(): ?int
    {
        return $this->id;
    }

    public function getTitle(): string
    {
        return $this->title;
    }

    public function getBody(): string
    {
        return $this->body;
    }

    public function getAuthor(): Author
    {
        return $this->author;
    }

    public function getPublished(): DateTimeImmutable
    {
        return $this->published;
    }

    public function getComments(): Collection
    {
        return $this->comments;
    }
}
