<?php

declare(strict_types=1);

namespace App\Entity;

use Doctrine\ORM\Mapping as ORM;

#[ORM\Entity]
class Comment
{
    #[ORM\Id, ORM\GeneratedValue, ORM\Column]
    private ?int $id = null;

    public function __construct(
        #[ORM\ManyToOne(inversedBy: 'comments')] private Post $post,
        #[ORM\Column] private string $text,
    ) {
    }

    public function getText(): string
    {
        return $this->text;
    }
}
