@extends('layout')

@section('body')
    @foreach ($posts as $post)
        <x-post :post="$post"/>
    @endforeach
    {{ $posts->links() }}
@endsection
