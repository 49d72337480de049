@extends('layout')

@section('title', $post->title)

@section('body')
    <x-post :post="$post"/>
    @foreach ($post->comments as $comment)
        <p>{{ $comment->text }}</p>
    @endforeach
@endsection
