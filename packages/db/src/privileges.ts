// Whether the user in DATABASE_URL may do what the migrations do.
import { sql } from 'kysely'
import type { Database } from './database.ts'

interface Privileges {
  /** These names are quoted for SQL. */
  user: string
  database: string
  schema: string
  canCreateTables: boolean
  canCreateExtensions: boolean
  isTrigramsAvailable: boolean
  /** The schema that pg_trgm is installed in, if it is. */
  trigramsSchema: string | null
  seesTrigrams: boolean
  /** The owner of Skyweir's tables, if they exist and this user cannot act as it. */
  otherOwner: string | null
  canUseTables: boolean
}

export interface Obstacle {
  problem: string
  remedy: string
  /** It stops new migrations alone, so a database that has them all can be used. */
  isOnlyForMigrations?: true
}

async function readPrivileges(db: Database): Promise<Privileges> {
  const { rows } = await sql<Privileges>`
    with ours as (select oid, relowner from pg_class where oid = to_regclass('skyweir_migration'))
    select quote_ident(current_user) as user, quote_ident(current_database()) as database,
      quote_ident(coalesce(current_schema(), 'public')) as schema,
      coalesce(has_schema_privilege(current_schema(), 'create'), false) as "canCreateTables",
      has_database_privilege(current_database(), 'create') as "canCreateExtensions",
      exists (select from pg_available_extensions where name = 'pg_trgm') as "isTrigramsAvailable",
      (select extnamespace::regnamespace::text from pg_extension where extname = 'pg_trgm') as "trigramsSchema",
      exists (select from pg_opclass where opcname = 'gin_trgm_ops' and pg_opclass_is_visible(oid)) as "seesTrigrams",
      (select relowner::regrole::text from ours where not pg_has_role(relowner, 'usage')) as "otherOwner",
      coalesce((select has_table_privilege(oid, 'select') and has_table_privilege(oid, 'insert') from ours), true)
        as "canUseTables"
  `.execute(db)
  return rows[0] as Privileges
}

/** What would stop a start, if anything: in the user's privileges, and in the extension pg_trgm. */
export async function findObstacles(db: Database): Promise<{ privileges?: Obstacle; trigrams?: Obstacle }> {
  const privileges = await readPrivileges(db)
  return { privileges: ofTables(privileges), trigrams: ofTrigrams(privileges) }
}

const giveDatabase = ({ database, user }: Privileges) => `ALTER DATABASE ${database} OWNER TO ${user};`

function ofTables(privileges: Privileges): Obstacle | undefined {
  const { user, schema, otherOwner, canUseTables, canCreateTables } = privileges
  const grant = `GRANT USAGE, CREATE ON SCHEMA ${schema} TO ${user};`
  if (otherOwner)
    return {
      problem: `Skyweir's tables belong to ${otherOwner}, and the user is ${user}`,
      remedy: `Put ${otherOwner} in DATABASE_URL, or have a superuser make ${user} the owner of each table, view and function.`,
      ...(canUseTables && canCreateTables && { isOnlyForMigrations: true }),
    }
  if (canCreateTables) return undefined
  return {
    problem: `the user ${user} may not create tables in the schema ${schema}`,
    remedy: `As a superuser, in that database, run: ${giveDatabase(privileges)} ${grant}`,
  }
}

function ofTrigrams(privileges: Privileges): Obstacle | undefined {
  const { user, schema, trigramsSchema, seesTrigrams, isTrigramsAvailable, canCreateExtensions } = privileges
  if (seesTrigrams) return undefined
  if (trigramsSchema)
    return {
      problem: `pg_trgm is in the schema ${trigramsSchema}, which is not on the search_path of ${user}`,
      remedy: `As a superuser, run: GRANT USAGE ON SCHEMA ${trigramsSchema} TO ${user}; ALTER ROLE ${user} SET search_path = ${schema}, ${trigramsSchema};`,
    }
  if (!isTrigramsAvailable)
    return { problem: 'the extension pg_trgm is missing', remedy: "Install Postgres's contrib modules." }
  if (canCreateExtensions) return undefined
  return {
    problem: `the user ${user} does not own the database, and may not create the extension pg_trgm`,
    remedy: `As a superuser, in that database, run: CREATE EXTENSION pg_trgm; Or else: ${giveDatabase(privileges)}`,
  }
}
