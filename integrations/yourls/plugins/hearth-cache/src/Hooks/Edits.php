<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, ReadCache};

/** Keeps cached links and buffered clicks right when a link changes. */
final class Edits
{
    private bool $paused = false;
    private bool $flushed = true;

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
        Shunt::add('delete_link_by_keyword', $this->settleClicks(...));
        yourls_add_action('delete_link', fn (array $arguments): mixed
            => $this->afterVoidingClicks((string) $arguments[0]), PHP_INT_MIN);

        Shunt::add('update_clicks', fn (mixed $keyword, mixed $clicks): mixed
            => Clicks::isTotal($clicks) ? $this->settleClicks() : null);
        yourls_add_action('update_clicks', fn (array $arguments): mixed
            => Clicks::isTotal($arguments[2]) ? $this->afterVoidingClicks((string) $arguments[0]) : null, PHP_INT_MIN);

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
        if ((string) $keyword === (string) $newKeyword) {
            return null;
        }
        $this->settleClicks();
        $clean = (string) yourls_sanitize_keyword($keyword);
        $holdsClicks = static fn (Buffer $buffer): bool => $buffer->clicksOf($clean) !== [];
        if ($this->flushed || !array_filter($this->buffers(), $holdsClicks)) {
            return null;
        }
        $this->resume();
        $cause = htmlspecialchars($this->flusher->health->failure()['cause'] ?? 'see the error log');
        return ['status' => 'fail', 'message' => "Not renamed: its buffered clicks could not be written first: $cause"];
    }

    /** Empties the buffer, and has it stay empty until the change is made. */
    private function settleClicks(): void
    {
        if (!$this->paused) {
            $this->paused = true;
            $this->buffer->pause();
            register_shutdown_function($this->resume(...));
        }
        $this->flushed = $this->flusher->flush() !== null;
    }

    /** A deletion or a new total wipes out a link's clicks, so those that could not be flushed need not be. */
    private function afterVoidingClicks(string $keyword): void
    {
        // Without a connection the change itself has failed.
        if (!$this->flushed && ($this->flusher->health->failure()['connected'] ?? true)) {
            foreach ($this->buffers() as $buffer) {
                $buffer->remove($buffer->clicksOf($keyword));
            }
        }
        $this->after();
    }

    /** @return list<Buffer> */
    private function buffers(): array
    {
        return [$this->buffer, $this->flusher->former->buffer];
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
