<?php

declare(strict_types=1);

use App\Http\Controllers\BlogController;
use Illuminate\Support\Facades\Route;

Route::get('/', [BlogController::class, 'index'])->name('index');
Route::get('/post/{post}', [BlogController::class, 'show'])->name('show');
Route::get('/post/{post}/comment', [BlogController::class, 'commentForm'])->name('comment');
Route::post('/post/{post}/comment', [BlogController::class, 'addComment']);
Route::get('/limited', [BlogController::class, 'limited'])->middleware('throttle:5,1');
