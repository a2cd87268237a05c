//! `tenet.toml`. It may hold passwords, so no message quotes a value from it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tenet_coordinator::site::Address;
use toml_edit::{Document, Item};

use crate::failure::{Failure, LineError};
use crate::input::Input;

const BACKSLASHES: &str =
    "a backslash in double quotes starts an escape, so put a Windows path in single quotes";

#[derive(Default)]
pub struct Settings {
    path: PathBuf,
    /// Each site's URL, with its variables still in it.
    urls: BTreeMap<String, String>,
}

impl Settings {
    /// Reads the file beside a spec, if there is one.
    pub fn beside(spec: &Path) -> Result<Settings, Failure> {
        let path = spec.with_file_name("tenet.toml");
        if !path.exists() {
            return Ok(Settings::default());
        }
        let text = Input::open(&path)?.into_settings()?;
        let fault = |span: Option<std::ops::Range<usize>>, message: &str| {
            let before = text.bytes().take(span.map_or(0, |span| span.start));
            LineError::new(
                before.filter(|&byte| byte == b'\n').count() as u64 + 1,
                message,
            )
            .in_file(&path)
        };
        let document = Document::parse(&*text).map_err(|error| {
            let start = error.span().map_or(0, |span| span.start);
            let before = text.get(..start).unwrap_or_default();
            let line = before.rsplit('\n').next().unwrap_or_default();
            match line.split_once('"').is_some_and(|it| it.1.contains('\\')) {
                true => fault(error.span(), &format!("{}; {BACKSLASHES}", error.message())),
                false => fault(error.span(), error.message()),
            }
        })?;
        let mut urls = BTreeMap::new();
        for (key, item) in document.iter() {
            let sites = item.as_table_like().filter(|_| key == "sites");
            let sites =
                sites.ok_or_else(|| fault(item.span(), "expected only the table [sites]"))?;
            for (name, site) in sites.iter() {
                let url = site
                    .as_str()
                    .or_else(|| site.get("url").and_then(Item::as_str));
                let url = url.ok_or_else(|| fault(site.span(), "expected a URL in quotes"))?;
                // As in "sqlite:data\new.db", which is good TOML.
                if url.contains(char::is_control) {
                    let message = format!("the URL has a control character; {BACKSLASHES}");
                    return Err(fault(site.span(), &message));
                }
                urls.insert(name.to_owned(), url.to_owned());
            }
        }
        Ok(Settings { path, urls })
    }

    pub fn has_sites(&self) -> bool {
        !self.urls.is_empty()
    }

    /// A site's URL, with its variables filled in. The path of a SQLite file starts from the settings' folder.
    pub fn address(&self, site: &str) -> Result<Option<Address>, Failure> {
        let Some(template) = self.urls.get(site) else {
            return Ok(None);
        };
        let url = expand(template, |name| std::env::var(name).ok()).map_err(|fault| {
            Failure::new(format_args!(
                "{}, site `{site}`: {fault}",
                self.path.display()
            ))
        })?;
        Ok(Some(Address::new(match url.strip_prefix("sqlite:") {
            Some(file) => {
                let folder = self.path.parent().unwrap_or(Path::new(""));
                format!(
                    "sqlite:{}",
                    folder
                        .join(file.strip_prefix("//").unwrap_or(file))
                        .display()
                )
            }
            None => url,
        })))
    }
}

fn expand(template: &str, variable: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let (mut url, mut rest) = (String::new(), template);
    while let Some((before, after)) = rest.split_once("${") {
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        let name = after.split_once('}').filter(|(name, _)| is_name(name));
        let (name, after) = name.ok_or("`${` must start a variable, as in `${NAME}`")?;
        let value =
            variable(name).ok_or_else(|| format!("the environment variable {name} is not set"))?;
        url.push_str(before);
        // A password is given as it is, and may hold the characters that end one in a URL.
        let is_password = url
            .split_once("://")
            .is_some_and(|(_, user)| user.contains(':'))
            && after.contains('@');
        for byte in value.bytes().filter(|_| is_password) {
            match byte.is_ascii_alphanumeric() {
                true => url.push(byte.into()),
                false => url.push_str(&format!("%{byte:02X}")),
            }
        }
        if !is_password {
            url.push_str(&value);
        }
        rest = after;
    }
    Ok(url + rest)
}

#[cfg(test)]
mod tests {
    use super::expand;

    #[test]
    fn variables_are_filled_in_and_passwords_escaped() {
        let filled = |template| {
            expand(template, |name| {
                (name == "V").then(|| "a@b/${V}".to_owned())
            })
        };
        assert_eq!(filled("${V}").unwrap(), "a@b/${V}");
        assert_eq!(
            filled("mysql://u:${V}@h/d").unwrap(),
            "mysql://u:a%40b%2F%24%7BV%7D@h/d"
        );
        assert!(filled("${W}").unwrap_err().contains("W is not set"));
        assert!(filled("${V").unwrap_err().contains("must start a variable"));
    }
}
