<?php

declare(strict_types=1);

namespace App\Http\Controllers;

use App\Models\Author;
use App\Models\Post;
use Illuminate\Contracts\View\View;
use Illuminate\Database\Eloquent\Collection;
use Illuminate\Http\RedirectResponse;
use Illuminate\Http\Request;
use Illuminate\Routing\Controller;
use Illuminate\Support\Facades\Cache;

class BlogController extends Controller
{
    public function index(): View
    {
        $posts = Post::with('author')->withCount('comments')->latest('published')->paginate(20);
        return view('index', ['posts' => $posts, 'sidebar' => $this->sidebar()]);
    }

    public function show(Post $post): View
    {
        $post->load('author', 'comments')->loadCount('comments');
        return view('show', ['post' => $post, 'sidebar' => $this->sidebar()]);
    }

    /** The form has a page of its own, because its token differs from one visitor to the next. */
    public function commentForm(Post $post): View
    {
        return view('comment', ['post' => $post, 'sidebar' => $this->sidebar()]);
    }

    public function addComment(Request $request, Post $post): RedirectResponse
    {
        $post->comments()->create($request->validate(['text' => 'required']));
        return redirect()->route('comment', $post)->with('status', __('blog.thanks'));
    }

    public function limited(): string
    {
        return 'ok';
    }

    /** Eloquent models in the cache, as applications commonly keep them. */
    private function sidebar(): Collection
    {
        return Cache::remember('sidebar', 3600, fn (): Collection => Author::withCount('posts')->get());
    }
}
