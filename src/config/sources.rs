//! Where settings come from: flags, then variables, then the TOML file, then defaults.

use std::{collections::BTreeMap, env, fs, path::Path};

use anyhow::{Context, Result, anyhow, bail};
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::{
    Config, SETTINGS,
    value::{Kind, Value},
};

const PREFIX: &str = "POSTERN_";
const CONFIG: &str = "config";
/// Variables that are not settings of the server.
const OTHER_VARIABLES: [&str; 2] = [CONFIG, "ca_file"];

/// Declares [`Config`] and the table that flags, variables and keys are made from.
macro_rules! settings {
    ($($heading:literal { $(#[doc = $help:literal] $name:ident: $type:ty $(= $default:literal)?,)* })*) => {
        pub struct Config {
            $($(#[doc = $help] pub $name: $type,)*)*
            /// `POSTERN_*` variables that mean nothing, and are not close to a setting's name.
            pub ignored_variables: Vec<String>,
        }

        const SETTINGS: &[sources::Setting] = &[$($(sources::Setting {
            name: stringify!($name),
            heading: $heading,
            help: $help,
            default: settings!(@default $($default)?),
            kind: <$type as value::Value>::KIND,
            placeholder: <$type as value::Value>::PLACEHOLDER,
        },)*)*];

        impl Config {
            fn read(sources: &Sources) -> anyhow::Result<Self> {
                Ok(Self {
                    ignored_variables: sources.ignored_variables()?,
                    $($($name: sources.get(stringify!($name))?,)*)*
                })
            }
        }
    };
    (@default) => { None };
    (@default $default:literal) => { Some($default) };
}
pub(super) use settings;

pub(super) struct Setting {
    pub name: &'static str,
    pub heading: &'static str,
    pub help: &'static str,
    pub default: Option<&'static str>,
    pub kind: Kind,
    pub placeholder: &'static str,
}

/// Text by setting name.
type Given = BTreeMap<String, String>;

/// The settings on the command line.
#[derive(Clone, Default)]
pub struct Flags(Given);

pub struct Sources {
    flags: Layer,
    variables: Layer,
    file: Layer,
}

struct Layer {
    given: Given,
    /// A setting's name as this source spells it.
    spell: Box<dyn Fn(&str) -> String>,
}

impl Flags {
    pub fn with(mut self, name: &str, value: Option<&str>) -> Self {
        self.0.extend(value.map(|value| (name.to_owned(), value.to_owned())));
        self
    }

    pub fn load(self) -> Result<Config> {
        Config::read(&self.sources()?)
    }

    pub fn sources(self) -> Result<Sources> {
        let flags = Layer::new(self.0, |name| format!("--{}", flag(name)));
        let variables = Layer::new(read_variables()?, variable);
        let file = match flags.given.get(CONFIG).or(variables.given.get(CONFIG)).cloned() {
            Some(path) => Layer::new(read_toml(Path::new(&path))?, move |name| format!("{name} in {path}")),
            None => Layer::new(Given::new(), str::to_owned),
        };
        Ok(Sources { flags, variables, file })
    }
}

impl Sources {
    pub fn get<T: Value>(&self, name: &str) -> Result<T> {
        for layer in [&self.flags, &self.variables, &self.file] {
            if let Some((text, source)) = layer.find(name)? {
                return T::parse(&text).map_err(|problem| match T::KIND {
                    Kind::Secret => anyhow!("{source}: {problem}"),
                    _ => anyhow!("{source} is {:?}: {problem}", without_password(&text)),
                });
            }
        }
        let default =
            SETTINGS.iter().find(|setting| setting.name == name).and_then(|setting| setting.default);
        default
            .map_or_else(T::absent, |text| T::parse(text).ok())
            .with_context(|| format!("set {}", variable(name)))
    }

    /// A misspelt setting is an error. Other names are not: Kubernetes, for one, adds `POSTERN_PORT`.
    pub(super) fn ignored_variables(&self) -> Result<Vec<String>> {
        let unknown = self.variables.given.keys().filter(|name| !OTHER_VARIABLES.contains(&name.as_str()));
        let ignore = |name: &String| match nearest(name) {
            Some(meant) => bail!("{} is not a setting; did you mean {}?", variable(name), variable(&meant)),
            None => Ok(variable(name)),
        };
        unknown.filter(|name| !is_setting(name)).map(ignore).collect()
    }
}

impl Layer {
    /// An empty value is no value, as when Compose passes on a variable that is not set.
    fn new(given: Given, spell: impl Fn(&str) -> String + 'static) -> Self {
        let given = given.into_iter().map(|(name, text)| (name, tidy(&text).to_owned()));
        Self { given: given.filter(|(_, text)| !text.is_empty()).collect(), spell: Box::new(spell) }
    }

    /// The text, and where it came from.
    fn find(&self, name: &str) -> Result<Option<(String, String)>> {
        let file_name = format!("{name}_file");
        match (self.given.get(name), self.given.get(&file_name)) {
            (None, None) => Ok(None),
            (Some(text), None) => Ok(Some((text.clone(), (self.spell)(name)))),
            (None, Some(path)) => {
                let source = (self.spell)(&file_name);
                let text = read_text(Path::new(path)).with_context(|| source.clone())?;
                match tidy(&text) {
                    "" => bail!("{source}: {path} is empty; put the value in it"),
                    text => Ok(Some((text.to_owned(), source))),
                }
            }
            (Some(_), Some(_)) => {
                bail!("{} and {} are both set; keep one", (self.spell)(name), (self.spell)(&file_name))
            }
        }
    }
}

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        let config = Arg::new(CONFIG).long(CONFIG).value_name("PATH");
        let config = config.help("A TOML file of settings [env: POSTERN_CONFIG]");
        command.arg(config).args(SETTINGS.iter().flat_map(Setting::arguments)).after_help(
            "Each setting is also a variable (--data-dir is POSTERN_DATA_DIR) and a key in the file (data_dir).\n\
             A secret can be read from a file: --master-key-file, POSTERN_MASTER_KEY_FILE, master_key_file.",
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = names().chain([CONFIG.to_owned()]).filter_map(|name| {
            let values: Vec<_> = matches.get_many::<String>(&name)?.cloned().collect();
            Some((name, values.join(",")))
        });
        Ok(Self(given.collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.extend(Self::from_arg_matches(matches)?.0);
        Ok(())
    }
}

impl Setting {
    fn file_name(&self) -> Option<String> {
        (self.kind == Kind::Secret).then(|| format!("{}_file", self.name))
    }

    fn arguments(&self) -> impl Iterator<Item = Arg> {
        let default = self.default.map(|default| format!(" [default: {default}]")).unwrap_or_default();
        let plain = Arg::new(self.name).long(flag(self.name)).value_name(self.placeholder);
        let plain = plain.help(format!("{}{default}", self.help.trim())).help_heading(self.heading);
        let plain = match self.kind {
            Kind::Switch => plain.num_args(0..=1).default_missing_value("true"),
            Kind::List => plain.action(ArgAction::Append),
            Kind::Text | Kind::Secret => plain,
        };
        let from_file = self.file_name().map(|name| Arg::new(name.clone()).long(flag(&name)).hide(true));
        [plain].into_iter().chain(from_file)
    }
}

pub(super) fn variable(name: &str) -> String {
    format!("{PREFIX}{}", name.to_uppercase())
}

fn flag(name: &str) -> String {
    name.replace('_', "-")
}

fn names() -> impl Iterator<Item = String> {
    SETTINGS.iter().flat_map(|setting| [Some(setting.name.to_owned()), setting.file_name()]).flatten()
}

fn is_setting(name: &str) -> bool {
    names().any(|known| known == name)
}

fn nearest(name: &str) -> Option<String> {
    let name = name.to_lowercase().replace('-', "_");
    let name = name.strip_prefix("postern_").unwrap_or(&name);
    let distance = |known: &str| match name.strip_suffix("_file") {
        Some(plain) if plain == known => 2,
        _ => strsim::osa_distance(known, name),
    };
    names().filter(|known| distance(known) <= 2).min_by_key(|known| distance(known))
}

fn read_variables() -> Result<Given> {
    let mut given = Given::new();
    for (name, value) in env::vars_os() {
        let Some(name) = name.to_str().and_then(|name| tidy(name).strip_prefix(PREFIX)) else { continue };
        let value = value.into_string().map_err(|_| anyhow!("{PREFIX}{name} is not UTF-8 text"))?;
        given.insert(name.to_lowercase(), value);
    }
    Ok(given)
}

fn read_toml(path: &Path) -> Result<Given> {
    let text = read_text(path).context("the configuration file")?;
    let text = text.trim_start_matches('\u{feff}');
    // The parser's own report quotes the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        anyhow!("{}, line {}: {}", path.display(), before.matches('\n').count() + 1, error.message())
    })?;
    let entry = |(key, value): (String, toml::Value)| match nearest(&key) {
        _ if is_setting(&key) => Ok((key, toml_text(value)?)),
        Some(meant) => bail!("{key:?} in {} is not a setting; did you mean {meant}?", path.display()),
        None => bail!("{key:?} in {} is not a setting; `postern serve --help` lists them", path.display()),
    };
    table.into_iter().map(entry).collect()
}

/// The value as a variable would hold it: a list has commas, and tables are JSON.
fn toml_text(value: toml::Value) -> Result<String> {
    Ok(match value {
        toml::Value::String(text) => text,
        toml::Value::Array(items) if items.iter().all(toml::Value::is_str) => {
            items.iter().filter_map(toml::Value::as_str).collect::<Vec<_>>().join(",")
        }
        other => serde_json::to_string(&other)?,
    })
}

/// Takes UTF-8, and the UTF-16 that Windows' tools write.
fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>()).ok()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    text.with_context(|| format!("{} is not text; save it as UTF-8", path.display()))
}

fn tidy(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim()
}

fn without_password(text: &str) -> String {
    text.rsplit_once('@').map_or_else(|| text.to_owned(), |(_, host)| format!("…@{host}"))
}
