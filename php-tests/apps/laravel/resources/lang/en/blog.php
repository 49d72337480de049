<?php

declare(strict_types=1);

return [
    'by' => 'By :name',
    'comments' => '{0} No comments|{1} One comment|[2,*] :count comments',
    'thanks' => 'Thank you for your comment',
];
