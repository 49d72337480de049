<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Finding;

/** One way in which PHP is set up on this machine: the command line, PHP-FPM or Apache's module. */
final class Installation
{
    /**
     * @param 'cli'|'fpm'|'apache' $kind
     * @param list<string> $command what starts a PHP on it. For Apache, that is the command line's binary
     * @param array<string, string> $environment what that needs besides
     * @param list<string> $iniFiles
     */
    private function __construct(
        public readonly string $kind,
        public readonly string $title,
        public readonly array $command,
        public readonly array $environment,
        public readonly array $iniFiles,
        public readonly ?FpmConfiguration $fpm = null,
    ) {
    }

    public static function ofCommandLine(): self
    {
        return new self('cli', 'Command line', Php::likeThis(), [], Answer::iniFiles());
    }

    /**
     * Those of this version of PHP, and those of other versions that load Hearth. Debian leaves the configuration of a
     * removed package behind, so its program must be there too.
     *
     * @return list<self>
     */
    public static function ofServers(string $etc): array
    {
        [$own, $servers] = [PHP_MAJOR_VERSION . '.' . PHP_MINOR_VERSION, []];
        foreach (glob("$etc/php/*.*/*", GLOB_ONLYDIR) ?: [] as $folder) {
            $version = basename(dirname($folder));
            $server = match (basename($folder)) {
                'fpm' => self::ofFpm($version, $folder, "$folder/conf.d", "$folder/php-fpm.conf"),
                'apache2' => self::ofApache($version, $folder, "$folder/conf.d", "libphp$version.so"),
                default => null,
            };
            if ($server !== null && ($version === $own || $server->loadsHearth())) {
                $servers[] = $server;
            }
        }
        // Outside Debian, all of them share one php.ini.
        [$ini, $scanned] = [getenv('PHPRC') ?: PHP_CONFIG_FILE_PATH, getenv('PHP_INI_SCAN_DIR')];
        $scanned = $scanned === false ? PHP_CONFIG_FILE_SCAN_DIR : $scanned;
        $servers[] = self::ofFpm($own, $ini, $scanned, "$etc/php-fpm.conf");
        $servers[] = $etc === PHP_SYSCONFDIR ? self::ofApache($own, $ini, $scanned, 'libphp.so') : null;
        return array_values(array_filter($servers));
    }

    /** @return list<Finding> */
    public function unreadableFiles(): array
    {
        $findings = [];
        foreach ([...$this->iniFiles, ...$this->fpm->files ?? []] as $file) {
            $text = @file_get_contents($file);
            $fix = match (true) {
                $text === false => 'Run the doctor as root, or remove a link that leads nowhere',
                str_contains($text, "\0") => 'Save it as UTF-8. It has zero bytes, as UTF-16 does',
                default => null,
            };
            if ($fix !== null) {
                $findings[] = new Finding('unreadable', 'A configuration file cannot be read.', $fix, detail: $file);
            }
        }
        return $findings;
    }

    private static function ofFpm(string $version, string $ini, string $scanned, string $conf): ?self
    {
        $binary = self::firstOf("/usr/sbin/php-fpm$version", PHP_PREFIX . '/sbin/php-fpm');
        return $binary === null || !is_file($conf)
            ? null
            : self::of('fpm', "PHP-FPM $version", $binary, $ini, $scanned, new FpmConfiguration($conf));
    }

    private static function ofApache(string $version, string $ini, string $scanned, string $module): ?self
    {
        $binary = self::firstOf("/usr/bin/php$version") ?? PHP_BINARY;
        return self::firstOf("/usr/lib/apache2/modules/$module", "/etc/httpd/modules/$module") === null
            ? null
            : self::of('apache', "Apache, PHP $version", $binary, $ini, $scanned);
    }

    /** @param 'fpm'|'apache' $kind */
    private static function of(
        string $kind,
        string $title,
        string $binary,
        string $ini,
        string $scanned,
        ?FpmConfiguration $fpm = null,
    ): self {
        $files = array_filter([is_dir($ini) ? "$ini/php.ini" : $ini], file_exists(...));
        foreach ($scanned === '' ? [] : explode(':', $scanned) as $folder) {
            array_push($files, ...glob(($folder ?: PHP_CONFIG_FILE_SCAN_DIR) . '/*.ini') ?: []);
        }
        $environment = ['PHP_INI_SCAN_DIR' => $scanned];
        return new self($kind, $title, [$binary, '-c', $ini], $environment, array_values($files), $fpm);
    }

    private static function firstOf(string ...$files): ?string
    {
        return array_values(array_filter($files, is_file(...)))[0] ?? null;
    }

    private function loadsHearth(): bool
    {
        return Line::last(Line::ofPhp($this->iniFiles), 'extension=hearth') !== null;
    }
}
