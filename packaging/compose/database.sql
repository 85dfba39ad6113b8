-- An ordinary role: a superuser would bypass row-level security.
\getenv password DATABASE_PASSWORD
CREATE ROLE postern LOGIN PASSWORD :'password';
CREATE DATABASE postern OWNER postern;
