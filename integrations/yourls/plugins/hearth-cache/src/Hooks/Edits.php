<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, ReadCache};

/** Keeps cached links and buffered clicks right when a link changes. */
final class Edits
{
    private bool $paused = false;

    public function __construct(
        private readonly ReadCache $links,
        private readonly Buffer $buffer,
        private readonly Flusher $flusher,
    ) {
    }

    public function register(): void
    {
        Shunt::add('edit_link', $this->beforeEdit(...));
        yourls_add_filter('edit_link', $this->after(...), PHP_INT_MIN);

        // Or a later link with this keyword would inherit the clicks.
        Shunt::add('delete_link_by_keyword', fn (): ?int => $this->settleClicks() ? null : 0);
        yourls_add_action('delete_link', $this->after(...), PHP_INT_MIN);

        Shunt::add('update_clicks', fn (mixed $keyword, mixed $clicks): ?int
            => Clicks::isTotal($clicks) && !$this->settleClicks() ? 0 : null);
        yourls_add_action('update_clicks', fn (array $arguments): mixed
            => Clicks::isTotal($arguments[2]) ? $this->after() : null, PHP_INT_MIN);

        // No hook follows a change of title.
        Shunt::add('edit_link_title', function (): void {
            $this->links->dropAll();
            register_shutdown_function($this->links->dropAll(...));
        });
        yourls_add_action('insert_link', fn (array $arguments): mixed
            => $this->links->drop((string) $arguments[2]));
    }

    /** @return ?array<string, string> a refusal, if a rename would strand clicks under the old keyword */
    private function beforeEdit(mixed $keyword, mixed $url, mixed $again, mixed $newKeyword): ?array
    {
        if ((string) $keyword === (string) $newKeyword || $this->settleClicks()) {
            return null;
        }
        return ['status' => 'fail', 'message' => 'Not renamed: the buffered clicks could not be written first'];
    }

    /** Empties the buffer, and has it stay empty until the change is made. */
    private function settleClicks(): bool
    {
        if (!$this->paused) {
            $this->paused = true;
            $this->buffer->pause();
            register_shutdown_function($this->resume(...));
        }
        return $this->flusher->flush() !== null;
    }

    private function after(mixed $result = null): mixed
    {
        $this->links->dropAll();
        $this->resume();
        return $result;
    }

    private function resume(): void
    {
        if ($this->paused) {
            $this->paused = false;
            $this->buffer->resume();
        }
    }
}
