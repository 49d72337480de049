@extends('layout')

@section('title', $post->title)

@section('body')
    <p>{{ session('status') }}</p>
    <form method="post" action="{{ route('comment', $post) }}">
        @csrf
        <textarea name="text"></textarea>
        <button>Send</button>
    </form>
@endsection
