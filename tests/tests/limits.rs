//! A spec at each stated limit compiles, and one past it is refused, on an ordinary thread's stack.

#![allow(clippy::unwrap_used, reason = "the tests' helpers")]

const SCHEMA: &str = "relation r (a: int, p: bool); item cap: int;";

/// The messages of the errors, which are also rendered.
fn errors(spec: String) -> Vec<String> {
    let compile = move || match tenet_compiler::compile("spec.tenet", &spec) {
        Ok(_) => Vec::new(),
        Err(errors) => {
            assert!(errors.to_string().len() < 2000);
            errors.iter().map(|it| it.message().to_owned()).collect()
        }
    };
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    thread.spawn(compile).unwrap().join().unwrap()
}

#[track_caller]
fn assert_limit(limit: usize, message: &str, spec: impl Fn(usize) -> String) {
    assert_eq!(errors(spec(limit)), [""; 0]);
    assert_eq!(errors(spec(limit + 1)), [message]);
}

fn rule(formula: String) -> String {
    format!("{SCHEMA} constraint c: forall x in r: {formula};")
}

fn joined(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

#[test]
fn depth() {
    let message = "this is nested more than 200 levels deep";
    // The `forall` takes one level, and a comparison another.
    for (limit, before, core, after, end) in [
        (199, "(", "x.p", ")", ""),
        (199, "not ", "x.p", "", ""),
        (199, "x.p implies ", "x.p", "", ""),
        (199, "x.p iff ", "x.p", "", ""),
        (199, "if x.p then x.p else ", "x.p", "", ""),
        (198, "x.a + ", "x.a", "", " > 0"),
        (198, "- ", "x.a", "", " > 0"),
        (198, "abs(", "x.a", ")", " > 0"),
    ] {
        let nested = |n| {
            rule(format!(
                "{}{core}{}{end}",
                before.repeat(n),
                after.repeat(n)
            ))
        };
        assert_limit(limit, message, nested);
        assert_eq!(errors(nested(100_000)).len(), 1, "{before}");
    }
    let pattern = |n| format!("transaction t: s; forbid f: t(s) any{};", "*".repeat(n));
    assert_limit(200, message, pattern);
    assert_eq!(errors(pattern(100_000)), [message]);
}

#[test]
fn operands() {
    let message = "this has more than 10000 operands";
    let chain = |n| rule(joined(n, " and ", |i| format!("x.a != {i}")));
    assert_limit(10_000, message, chain);
    let list = |n| {
        rule(format!(
            "x.a in ({})",
            joined(n - 1, ",", |i| i.to_string())
        ))
    };
    assert_limit(10_000, message, list);
    assert_eq!(errors(rule("x.p and ".repeat(100_000) + "x.p")), [message]);
}

#[test]
fn declaration_length() {
    let message = "this declaration has more than 500000 words and symbols";
    assert_eq!(errors(rule("(".repeat(600_000))), [message]);
    assert_eq!(errors("[".repeat(1_000_000)), ["unexpected character `[`"]);
}

#[test]
fn spec_size() {
    let comment = |bytes| "-".repeat(bytes);
    assert_limit(16 << 20, "the spec is larger than 16 MiB", comment);
}

#[test]
fn words_in_a_spec() {
    let message = "the spec has more than 1000000 words and symbols";
    let list = format!("constraint c: 0 in ({}0);", "0,".repeat(9_000));
    assert_eq!(errors(list.repeat(900)), [message]);
}

#[test]
fn declarations() {
    assert_limit(25_000, "the spec has more than 25000 declarations", |n| {
        joined(n, "", |i| format!("site s{i};"))
    });
}

#[test]
fn variables_in_crowded_scopes() {
    let message = "the spec binds more than 1000 variables where 8 are in scope already";
    let binders = joined(58, ",", |i| format!("y{i} in r"));
    // A fault of another kind spares the test the planning.
    let spec = |more: &str| {
        let rules = joined(20, "\n", |i| {
            format!("constraint c{i}: exists {binders}: true;")
        });
        format!("{SCHEMA} {rules} constraint last: exists {more}: 1;")
    };
    let last = |count| spec(&joined(count, ",", |i| format!("y{i} in r")));
    assert!(!errors(last(8)).contains(&message.to_owned()));
    assert!(errors(last(9)).contains(&message.to_owned()));
}

#[test]
fn a_chain_of_thirty_iffs_compiles() {
    let chain = joined(31, " iff ", |i| format!("(exists y in r: y.a = x.a + {i})"));
    assert_eq!(errors(rule(chain)), [""; 0]);
}

#[test]
fn name_length() {
    let message = "this name has more than 256 characters";
    let item = |n| format!("item {}: int;", "é".repeat(n));
    assert_limit(256, message, item);
    assert_eq!(errors(item(1_000_000)), [message]);
}

#[test]
fn columns() {
    assert_limit(1_600, "`r` has more than 1600 columns", |n| {
        format!("relation r ({});", joined(n, ",", |i| format!("c{i}: int")))
    });
}

#[test]
fn variables_in_scope() {
    let message = "more than 64 variables are in scope here";
    assert_limit(64, message, |n| {
        let binders = joined(n - 1, ",", |i| format!("y{i} in r"));
        rule(format!("exists {binders}: x.p"))
    });
    assert_limit(64, message, |n| {
        let nested = "count(y for y in r where y.a = x.a and ".repeat(n - 1);
        rule(format!("{nested}x.p{}", ") > 0".repeat(n - 1)))
    });
}

#[test]
fn variables_in_a_rule() {
    let message = "this rule has more than 1000 variables and mentions of items";
    assert_limit(1_000, message, |n| {
        rule(joined(n - 1, " and ", |i| format!("x.a != cap + {i}")))
    });
}

#[test]
fn stacked_views() {
    let message = "views are stacked more than 200 deep";
    let view = |i, read| format!("view v{i}(a) = {{ x.a for x in v{read} }};");
    let stack = |n| {
        let views = joined(n, "\n", |i| view(i + 1, i));
        format!("relation v0 (a: int); {views} constraint c: forall x in v{n}: x.a > 0;")
    };
    let ring = |n| joined(n, "\n", |i| view(i, (i + 1) % n));
    assert_limit(200, message, stack);
    assert_limit(200, message, ring);
    assert_eq!(errors(stack(20_000)), [message]);
    assert_eq!(errors(ring(20_000)), [message]);
}

#[test]
fn automata() {
    let spec = |pattern: String| format!("transaction t: a, b; forbid f: t(a, b) {pattern};");
    let nth_from_last = |n| spec(format!("any* t(b, a) {}", "any ".repeat(n)));
    assert_eq!(errors(nth_from_last(3)), [""; 0]);
    assert_eq!(errors(spec("any ".repeat(30))), [""; 0]);
    let message = "the automata of `f` have more than 20000 states";
    assert_eq!(errors(nth_from_last(40)), [message]);
}

#[test]
fn thousands_of_rules_compile() {
    let spec = joined(2_000, "\n", |i| {
        let next = (i + 1) % 2_000;
        format!(
            "relation r{i} (id: int, next: int, key (id));
             constraint c{i}: forall x in r{i}: exists y in r{next}: y.id = x.next;"
        )
    });
    assert_eq!(errors(spec), [""; 0]);
}
