//! A real PostgreSQL for this crate's tests: one server for the process, a database and a role for each test.

use std::{
    fs,
    net::TcpListener,
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{Arc, LazyLock},
    time::Duration,
};

use tokio_postgres::{Client, NoTls};

use super::Database;
use crate::control::{PostgresStore, Records};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

/// Reading ends when the test process does, however it ends.
const SCRIPT: &str = r#"
    "$1/initdb" --no-sync --auth=trust --username=postgres --encoding=UTF8 --no-locale data || exit
    "$1/pg_ctl" start -D data -l log -o "-p $2 -h 127.0.0.1 -k '' -F -N 300 -l \
        -c ssl_cert_file=$PWD/certificate.pem -c ssl_key_file=$PWD/key.pem"
    read -r _
    "$1/pg_ctl" stop -D data -m immediate
    rm -rf "$PWD"
"#;

struct Server {
    port: u16,
    folder: PathBuf,
    _supervisor: Child,
}

static SERVER: LazyLock<Server> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap().keep();
    let issued = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(folder.join("certificate.pem"), issued.cert.pem()).unwrap();
    fs::write(folder.join("key.pem"), issued.signing_key.serialize_pem()).unwrap();
    fs::set_permissions(folder.join("key.pem"), fs::Permissions::from_mode(0o600)).unwrap();

    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new("sh");
    command
        .args(["-c", SCRIPT, "sh"])
        .arg(binaries())
        .arg(port.to_string())
        .current_dir(&folder)
        .process_group(0);
    if rustix::process::geteuid().is_root() {
        [folder.clone(), folder.join("key.pem")]
            .iter()
            .for_each(|path| chown(path, Some(NOBODY), None).unwrap());
        command.uid(NOBODY).gid(NOBODY);
    }
    Server { port, folder, _supervisor: command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap() }
});

fn binaries() -> PathBuf {
    let debian = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path().join("bin"));
    let mut folders =
        debian.chain(std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>());
    folders
        .find(|folder| folder.join("initdb").exists())
        .expect("these tests need PostgreSQL; tests/run installs it")
}

/// An empty database, owned by an ordinary role.
pub struct TestDatabase {
    name: String,
    superuser: Client,
}

impl TestDatabase {
    pub async fn new() -> Self {
        let (name, superuser) = (format!("test_{}", rand::random::<u64>()), connect("postgres").await);
        superuser.batch_execute(&format!("CREATE ROLE {name} LOGIN")).await.unwrap();
        superuser.batch_execute(&format!("CREATE DATABASE {name} OWNER {name}")).await.unwrap();
        Self { name, superuser }
    }

    pub fn url(&self, host: &str, parameters: &str) -> String {
        format!("postgres://{0}@{host}:{1}/{0}?{parameters}", self.name, SERVER.port)
    }

    pub fn certificate(&self) -> PathBuf {
        Path::join(&SERVER.folder, "certificate.pem")
    }

    /// As one more node would.
    pub async fn connect(&self) -> Database {
        self.connect_with_grace(Duration::from_secs(600)).await
    }

    pub async fn connect_with_grace(&self, grace: Duration) -> Database {
        Database::connect(&self.url("127.0.0.1", "sslmode=disable"), grace).await.unwrap()
    }

    pub async fn records(&self) -> Records {
        Records::new(Arc::new(PostgresStore::new(self.connect().await)))
    }

    /// Postern's role, without any of Postern's settings.
    pub async fn plain_client(&self) -> Client {
        connect(&self.name).await
    }

    pub async fn set_reachable(&self, is_reachable: bool) {
        let allow = format!("ALTER DATABASE {} ALLOW_CONNECTIONS {is_reachable}", self.name);
        self.superuser.batch_execute(&allow).await.unwrap();
        let end_all =
            "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = $1 AND NOT $2";
        self.superuser.execute(end_all, &[&self.name, &is_reachable]).await.unwrap();
    }
}

async fn connect(role: &str) -> Client {
    for _ in 0..1200 {
        let url = format!("postgres://{role}@127.0.0.1:{}/{role}", SERVER.port);
        if let Ok((client, connection)) = tokio_postgres::connect(&url, NoTls).await {
            tokio::spawn(connection);
            return client;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("PostgreSQL did not start; see {}/log", SERVER.folder.display());
}
