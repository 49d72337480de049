<?php

declare(strict_types=1);

namespace Hearth\Status;

/** The hash of the page's password, or why there is none that can be used. No text here quotes what was given. */
final class Password
{
    public const SETTING = 'HEARTH_STATUS_PASSWORD_HASH';

    private const BCRYPT = '~^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$~D';
    private const ARGON = '~^\$argon2id?\$(v=\d+\$)?m=\d+,t=\d+,p=\d+\$[+/\w]{11,}\$([+/\w]{22}|[+/\w]{43,})$~D';

    /** @param string $remark what is wrong with the setting. Without a hash, there always is something */
    private function __construct(public readonly ?string $hash, public readonly string $remark)
    {
    }

    /** From apc.conf.php in `$folder`, or else from the environment. */
    public static function find(string $folder): self
    {
        $file = ConfigFile::read("$folder/apc.conf.php");
        if ($file->fault !== null) {
            return new self(null, "apc.conf.php $file->fault.");
        } elseif ($file->hash !== null) {
            return self::judge($file->hash, 'apc.conf.php');
        }
        $given = function_exists('getenv') ? getenv(self::SETTING) : $_SERVER[self::SETTING] ?? false;
        return match (true) {
            $given === '' => new self(null, self::SETTING . ' is set, but empty. In an FPM pool, env[] takes a value '
                . 'that starts with $ for the name of another variable, even in quotes. Use apc.conf.php instead.'),
            is_string($given) => self::judge($given, self::SETTING),
            $file->isApcus => new self(null, "apc.conf.php is left over from APCu's page, whose ADMIN_PASSWORD this "
                . 'page does not use. Remove the file.'),
            default => new self(null, 'No password is set.'),
        };
    }

    private static function judge(string $given, string $source): self
    {
        $hash = trim($given);
        $isArgon = preg_match(self::ARGON, $hash) === 1;
        $fault = match (true) {
            $isArgon && !in_array('argon2i', password_algos(), true) => 'holds an Argon2 hash, which this PHP lacks',
            $isArgon || preg_match(self::BCRYPT, $hash) === 1 => null,
            $hash === '' => 'holds an empty hash',
            preg_match('/^\$(2[aby]|argon2)/', $hash) === 1
                => 'holds a hash that is truncated, or has something added. One from bcrypt has 60 characters',
            preg_match('/^["\']\$/', $hash) === 1 => 'holds a hash with quotes around it, which are not part of it',
            default => 'holds no hash. It is either a plain password, or a hash of which a shell has taken each $ '
                . 'for a variable',
        };
        $remark = $hash === $given ? '' : "$source has a newline or spaces around the hash, which are ignored.";
        return $fault === null ? new self($hash, $remark) : new self(null, "$source $fault.");
    }
}
