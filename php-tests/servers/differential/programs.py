"""Random programs, in which several files declare different things under the same few names.

A file is named after what it declares and a version, as in `B.1.php`. A map says which version each name autoloads.
"""

import random

from harness.php import VERSION

CLASSES = ["A", "B", "C", "D", "E", "F"]
# Each extends the one before, but for an odd version. Methods narrow their return types along this chain.
RESULTS = ["R0", "R1", "R2"]
PARTS = ["I", "J", "T", "Spare"]
FUNCTIONS = ["f", "g", "strlen", "is_array", "count", "class_exists"]
NAMES = [*CLASSES, *RESULTS, *PARTS]
VERSIONS = range(3)
MAPS = range(3)
LOADERS = ["composer", "composer", "composer", "static", "global", "prefix", "talking"]
# Untyped, it is deprecated in a Countable. PHP 8.5 is no oracle for that: it loses the warning when linking autoloads.
COUNT = f"function count(){': int' * (VERSION == '8.5')} {{ return 0; }}"
HEAD = "<?php\nnamespace App;\n"


class Author:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def chance(self, percent):
        return self.random.random() * 100 < percent

    def pick(self, *choices):
        return self.random.choice(choices)

    def expression(self):
        other, number = self.pick(*CLASSES), self.random.randrange(100)
        return self.pick(
            *["$this->p", "$this->q", "$o->p", "$o->q ?? 'none'", f"$this->p = {number}", f"$o->q = {number}"],
            *["$this->name()", "$o->name()", "$this->hidden()", "$o->hidden()", "static::make()", "self::make()"],
            *["self::K", "static::K", "$o::K", f"{other}::K", f"{other}::L", f"{other}::make()", f"++{other}::$count"],
            *[f"(new {other})->name()", f"$o instanceof {other}", "$o instanceof I", "$this->typed($o)"],
            *["strlen('abc')", "is_array($o)", "is_array([1])", "count([1, 2])", "count($o)", "f()", "\\App\\g()"],
            *["PHP_EOL", "\\ArrayObject::STD_PROP_LIST", "(new \\ArrayObject([1]))->count()", "$shared++"],
            *["(new class extends A {})->name()", "(function () { return [$this->p, static::K, $this->name()]; })()"],
            *["($x = 1 / 3) . ''", "\\implode(',', [0.123456789])", "\\ini_get('precision')", "\\assert(print('a'))"],
            *["\\function_exists('ucwords')", "\\defined('App\\\\PHP_EOL')"],
        )

    def body(self):
        steps = (
            f"try {{ $seen[] = {self.expression()}; }} catch (\\Error $e) {{ $seen[] = $e->getMessage(); }}\n"
            for _ in range(self.random.randrange(2, 9))
        )
        return f"global $shared;\n{''.join(steps)}return $seen;"

    def members(self, name, tag, depth):
        result = self.pick(*RESULTS) if self.chance(3) else RESULTS[min(depth // 2, 2)]
        members = [
            f"{self.pick('public', 'public', 'public', 'private') if depth == 0 else 'public'} $p = '{tag}';",
            f"public $q = {self.random.randrange(9)};",
            f"public $pad{name} = 0;",
            f"const K = '{tag}';",
            f"const L = {self.pick('1', 'self::K', 'A::K . 1')};",
            "public static $count = 0;",
            f"function name() {{ return '{tag}'; }}",
            f"private function hidden() {{ return 'hidden {tag}'; }}",
            f"static function make() {{ static $calls = 0; return ['{tag}', static::class, ++$calls]; }}",
            f"function result(): {result} {{}}",
            "function typed(?A $o): object { return $o; }",
            f"function two($o) {{ {self.body()} }}",
        ]
        members = [member for member in members if depth == 0 or self.chance(60)]
        self.random.shuffle(members)
        warning = "function old($a = 1, $b) {}\n" if self.chance(6) else ""
        return "\n".join(members) + f"\n{warning}function one($o) {{ {self.body()} }}\n{COUNT}"

    def declaration(self, name, tag):
        if name in RESULTS:
            place = RESULTS.index(name)
            parent = self.pick(*CLASSES) if self.chance(25) else None
            parent = RESULTS[place - 1] if place and not self.chance(4) else parent
            return f"class {name} {f'extends {parent}' if parent else ''} {{}}"
        if name in PARTS:
            return {
                "I": f"interface I {self.pick('', 'extends J')} {{ function name(); }}",
                "J": f"interface J {{ const M = '{tag}'; }}",
                "T": f"trait T {{ function name() {{ return 'trait {tag}'; }} function two($o) {{ {self.body()} }} }}",
                "Spare": self.pick("class Spare {}", "enum Spare { case One; }"),
            }[name]
        depth = CLASSES.index(name)
        parent = self.pick(*CLASSES[:depth]) if depth and self.chance(80) else None
        interfaces = self.pick(*[""] * 5, "implements I", "implements I, J", "implements \\Countable")
        members = self.members(name, tag, depth if parent else 0)
        uses = "use T;" if self.chance(20) else ""
        return f"class {name} {f'extends {parent}' if parent else ''} {interfaces} {{\n{uses}\n{members}\n}}"

    def file(self, name, version):
        tag = f"{name}{version}-{self.random.randrange(1000)}"
        if name in FUNCTIONS:
            code = f"function {name}($a = null{', $b' if self.chance(5) else ''}) {{ return '{tag}'; }}"
            is_declared = f"\\function_exists('App\\\\{name}')"
        else:
            code, is_declared = self.declaration(name, tag), f"\\class_exists({name}::class, false)"
        if self.chance(55):
            return f"{HEAD}{code}"
        neighbour = self.pick(*RESULTS, *CLASSES)
        return HEAD + self.pick(
            f"if ({is_declared}) {{ return 'known'; }}\n{code}",
            f"if ({is_declared}) {{ return 'known'; }}\n{code}",
            f"if (!{is_declared}) {{\n{code}\n}}",
            f"if (!{is_declared}) {{\n{code}\n}}",
            f"\\trace('loading {tag}');\n{code}",
            f"class_exists({neighbour}::class);\n{code}",
            f"{code}\n\\class_exists({neighbour}::class);",
            f"\\say('early', {is_declared});\n{code}\nclass Late{name}{version} extends Later{name}{version} {{}}\n"
            f"class Later{name}{version} {{}}",
            f"{code}\nif (\\class_exists({neighbour}::class, false)) {{ return; }}\n{self.declaration(neighbour, tag)}"
            if neighbour != name
            else code,
            f"{code}\nif (false) {{ {self.pick('$_SERVER', '$_ENV', '$_REQUEST')}; }}",
            f"{code}\nreturn isset($GLOBALS['_SERVER']) ? '_ENV' : '_REQUEST';",
            f"{code}\nreturn __COMPILER_HALT_OFFSET__; __halt_compiler(); {tag}",
            f"{code} ?><? echo 'short'; ?>",
            self.pick(f"{code}\nsyntax error", f"class Bad {{ abstract function f(); }}\n{code}")
            if self.chance(20)
            else code,
        )

    def files(self):
        """A release, by file name."""
        files = {
            f"{name}.{version}.php": self.file(name, version) for name in [*NAMES, *FUNCTIONS] for version in VERSIONS
        }
        files["anonymous.php"] = "<?php return new class { static $n = 0; function next() { return ++self::$n; } };"
        for number in MAPS:
            chosen = {name: f"__DIR__ . '/{name}.{self.pick(*VERSIONS)}.php'" for name in NAMES if self.chance(97)}
            listed = ", ".join(f"'App\\\\{name}' => {path}" for name, path in chosen.items())
            lowered = ", ".join(f"'app\\\\{name.lower()}' => {path}" for name, path in chosen.items())
            files[f"map{number}.php"] = f"<?php return [{listed}];"
            loaders = {
                "static": f"static $map = null; if ($map === null) {{ $map = [{lowered}]; }}"
                "$key = strtolower($class); if (isset($map[$key])) { require $map[$key]; }",
                "global": "global $classes; $file = $classes[$class] ?? false; if ($file) { require_once $file; }",
                "prefix": f"$file = __DIR__ . '/' . substr($class, 4) . '.{number}.php';"
                "if (file_exists($file)) { require $file; }",
                "talking": 'trace("asked for $class");',
            }
            files |= {
                f"{kind}{number}.php": f"<?php return function ($class) {{ {code} }};" for kind, code in loaders.items()
            }
        return files

    def step(self, root):
        name, other = (f"App\\{self.pick(*CLASSES)}" for _ in range(2))
        file = f"{self.pick(*NAMES, *FUNCTIONS, *FUNCTIONS)}.{self.pick(*VERSIONS)}.php"
        folder = self.pick(f"{root}/current/", f"{root}/current/../current/", "current/", "./current/", "")
        if self.chance(60):
            return ["use", name, self.pick("one", "one", "two"), other]
        return self.pick(
            [self.pick("include", "include_once"), folder + file],
            ["include_once", folder + file],
            ["include", f"{root}/current/anonymous.php"],
            ["exists", self.pick(name, name.lower(), f"App\\{self.pick(*NAMES)}"), self.chance(80)],
            ["alias", name, other],
            ["call", f"App\\{self.pick('f', 'g')}"],
            ["eval", "namespace App; if (!\\function_exists('App\\strlen')) { function strlen() { return 0; } }"],
            ["eval", "\\defined('App\\PHP_EOL') || \\define('App\\PHP_EOL', 'own');"],
            ["eval", f"namespace App; if (!\\class_exists(A::class, false)) {{ {self.declaration('A', 'eval')} }}"],
            ["handle", self.pick("prints", "passes", "loads", "throws")],
            ["set", "precision", self.pick("3", "14")],
            ["chdir", f"{root}/current"],
            ["register", self.pick(*LOADERS), self.pick(*MAPS), self.chance(50)],
            ["remap", name, f"{root}/current/{name[-1]}.{self.pick(*VERSIONS)}.php"],
            ["unregister"] if self.chance(20) else ["exists", other, True],
        )

    def plan(self, root):
        """The steps of a request."""
        start = [["register", self.pick(*LOADERS[:-1]), self.pick(*MAPS), False]]
        return start + [self.step(root) for _ in range(self.random.randrange(3, 14))]

    def vary(self, plan, root):
        """A request that is much the same, so that it meets what the cache has learnt from the last."""
        plan = list(plan)
        for _ in range(self.pick(1, 1, 2)):
            place = self.random.randrange(1, len(plan))
            match self.pick("insert", "insert", "insert", "move", "map"):
                case "insert":
                    plan.insert(self.pick(1, place), self.step(root))
                case "move":
                    plan.insert(1, plan.pop(place))
                case "map":
                    plan[0] = ["register", plan[0][1], self.pick(*MAPS), False]
        return plan
