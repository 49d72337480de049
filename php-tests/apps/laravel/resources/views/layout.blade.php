<!doctype html>
<html lang="{{ app()->getLocale() }}">
<head>
    <title>@yield('title', config('app.name'))</title>
    <link rel="stylesheet" href="{{ asset('app.css') }}">
</head>
<body>
    <a href="{{ route('index') }}">{{ config('app.name') }}</a>
    @guest <span>Not signed in</span> @endguest
    <main>@yield('body')</main>
    <aside>
        <ul>
            @foreach ($sidebar as $author)
                <li>{{ $author->name }} ({{ $author->posts_count }})</li>
            @endforeach
        </ul>
    </aside>
</body>
</html>
