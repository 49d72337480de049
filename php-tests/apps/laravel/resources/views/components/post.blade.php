@props(['post'])
<article>
    <h2><a href="{{ route('show', $post) }}">{{ $post->title }}</a></h2>
    <p>
        {{ __('blog.by', ['name' => $post->author->name]) }}, {{ $post->published->format('j F Y') }}.
        {{ trans_choice('blog.comments', $post->comments_count) }}
    </p>
    <p>{{ Str::limit($post->body, 200) }}</p>
</article>
