//! Quoting, and the layout of PL/pgSQL.

use std::fmt::Write;

/// A string constant that reads the same whatever `standard_conforming_strings` says.
///
/// PostgreSQL has no NUL, which is shown as U+FFFD.
pub fn string(text: &str) -> String {
    let is_escaped = text.contains(|c: char| c == '\\' || c.is_ascii_control());
    let mut quoted = String::from(if is_escaped { "E'" } else { "'" });
    for c in text.chars() {
        match c {
            '\0' => quoted.push(char::REPLACEMENT_CHARACTER),
            '\'' | '\\' => quoted.extend([c, c]),
            _ if c.is_ascii_control() => _ = write!(quoted, "\\x{:02x}", u32::from(c)),
            _ => quoted.push(c),
        }
    }
    quoted + "'"
}

/// Text that cannot end a comment or move a terminal's cursor.
pub(super) fn printable(text: &str) -> String {
    let escaped = |c: char| match c.is_control() {
        true => c.escape_debug().to_string(),
        false => c.to_string(),
    };
    text.chars().map(escaped).collect()
}

/// Lines of PL/pgSQL. They are kept apart because a quoted name may hold a line break that must not be indented.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Code(Vec<String>);

impl Code {
    pub fn of(lines: impl IntoIterator<Item = impl Into<String>>) -> Code {
        Code(lines.into_iter().map(Into::into).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn line(&mut self, line: impl Into<String>) {
        self.0.push(line.into());
    }

    pub fn append(&mut self, other: Code) {
        self.0.extend(other.0);
    }

    pub fn indented(&mut self, inner: Code) {
        (self.0).extend(inner.0.into_iter().map(|line| format!("  {line}")));
    }

    /// Encloses some code, unless there is none.
    pub fn block(&mut self, open: impl Into<String>, inner: Code, close: &str) {
        if !inner.is_empty() {
            self.line(open);
            self.indented(inner);
            self.line(close);
        }
    }

    pub fn when(&mut self, condition: &str, then: Code) {
        self.block(format!("IF {condition} THEN"), then, "END IF;");
    }

    pub fn either(&mut self, condition: &str, then: Code, otherwise: Code) {
        self.line(format!("IF {condition} THEN"));
        self.indented(then);
        self.block("ELSE", otherwise, "END IF;");
    }

    /// The body of a function or a `DO`, in dollar quotes that it does not contain.
    pub fn body(self, declarations: Code) -> String {
        let mut whole = Code::default();
        if !declarations.is_empty() {
            whole.line("DECLARE");
            whole.indented(declarations);
        }
        whole.line("BEGIN");
        whole.indented(self);
        let text = whole.0.join("\n");
        let mut tag = String::from("$tenet");
        while text.contains(&tag) {
            tag.push('_');
        }
        format!("{tag}$\n{text}\nEND {tag}$")
    }
}
