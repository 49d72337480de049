<?php

declare(strict_types=1);

namespace App\Form;

use Symfony\Component\Form\AbstractType;
use Symfony\Component\Form\Extension\Core\Type;
use Symfony\Component\Form\FormBuilderInterface;
use Symfony\Component\Validator\Constraints as Assert;

class CommentType extends AbstractType
{
    public function buildForm(FormBuilderInterface $builder, array $options): void
    {
        $address = [new Assert\NotBlank(), new Assert\Email(mode: 'html5')];
        $builder
            ->add('email', Type\EmailType::class, ['constraints' => $address])
            ->add('rating', Type\ChoiceType::class, ['choices' => ['good' => 1, 'fair' => 2, 'poor' => 3]])
            ->add('text', Type\TextareaType::class, ['constraints' => [new Assert\Length(min: 5)]])
            ->add('send', Type\SubmitType::class);
    }
}
