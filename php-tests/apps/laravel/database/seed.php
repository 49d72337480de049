<?php

declare(strict_types=1);

use App\Models\Author;
use App\Models\Post;
use Illuminate\Contracts\Console\Kernel;
use Illuminate\Support\Facades\DB;

require dirname(__DIR__) . '/vendor/autoload.php';

touch(__DIR__ . '/blog.sqlite');
$app = require dirname(__DIR__) . '/bootstrap/app.php';
$app->make(Kernel::class)->bootstrap();

DB::unprepared('
    CREATE TABLE authors (id INTEGER PRIMARY KEY, name TEXT);
    CREATE TABLE posts (id INTEGER PRIMARY KEY, author_id INT, title TEXT, body TEXT, published TEXT);
    CREATE TABLE comments (id INTEGER PRIMARY KEY, post_id INT, text TEXT);
    CREATE INDEX by_post ON comments (post_id)
');
DB::transaction(static function (): void {
    foreach (range(0, 9) as $number) {
        Author::create(['name' => "Author $number"]);
    }
    foreach (range(1, 100) as $number) {
        $post = Post::create([
            'author_id' => $number % 10 + 1,
            'title' => "Post <$number> & more",
            'body' => str_repeat("Sentence $number of the body. ", 30),
            'published' => 1_700_000_000 + $number * 86400,
        ]);
        for ($comment = 0; $comment < $number % 5; $comment++) {
            $post->comments()->create(['text' => "Comment $comment on $number"]);
        }
    }
});
