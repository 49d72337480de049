<?xml version="1.0"?>
<ruleset name="Hearth">
    <file>.</file>
    <exclude-pattern type="relative">^target/*</exclude-pattern>
    <!-- Built from tools/, which is checked. -->
    <exclude-pattern type="relative">^web/apc.php</exclude-pattern>
    <!-- What phpize brings. -->
    <exclude-pattern type="relative">^(build/*|run-tests.php)</exclude-pattern>
    <!-- Laravel's templates, which are not PHP. -->
    <exclude-pattern>*.blade.php</exclude-pattern>
    <arg name="extensions" value="php,inc"/>
    <rule ref="PSR12">
        <!-- These are scripts, stubs and single-file tools, not an autoloaded library. -->
        <exclude name="PSR1.Files.SideEffects"/>
        <exclude name="PSR1.Classes.ClassDeclaration"/>
    </rule>
    <rule ref="Generic.PHP.RequireStrictTypes"/>
</ruleset>
