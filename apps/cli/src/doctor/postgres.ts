import { describeError, type Log, type Settings } from '@skyweir/runtime'
import { OLDEST_POSTGRES, openDatabase, pendingMigrations, readServer } from '@skyweir/store'
import { type Check, check } from './check.ts'

/** A process that runs every role has this many pools. */
const POOLS = 5

export async function checkPostgres(url: string, settings: Settings, log: Log): Promise<Check[]> {
  await using db = openDatabase({ url, poolSize: 1, log })
  const server = await readServer(db).catch((error: Error) => error)
  if (server instanceof Error)
    return [
      check(
        'Postgres',
        describeError(server),
        false,
        'failed',
        'Check DATABASE_URL, and that the server is running and lets this host in.',
      ),
    ]
  const { major, version, encoding, isDurable, isReadOnly, hasTrigrams, maxConnections } = server
  const migrations = await pendingMigrations(db).then(
    ({ size }) =>
      check(
        'Migrations',
        size > 0 ? `${size} to apply` : 'all applied',
        size === 0,
        'warning',
        'Start any role: it applies them.',
      ),
    (error) => check('Migrations', 'not as this version has them', false, 'failed', describeError(error)),
  )
  return [
    check('Postgres', version, major >= OLDEST_POSTGRES, 'failed', `Upgrade to ${OLDEST_POSTGRES} or later.`),
    check(
      'Postgres encoding',
      encoding,
      encoding === 'UTF8',
      'failed',
      "Create the database with ENCODING 'UTF8'.",
    ),
    check(
      'Postgres writes',
      isReadOnly ? 'refused' : 'allowed',
      !isReadOnly,
      'failed',
      'Point DATABASE_URL at the primary.',
    ),
    check(
      'Postgres pg_trgm',
      hasTrigrams ? 'available' : 'missing',
      hasTrigrams,
      'failed',
      "Install Postgres's contrib modules.",
    ),
    check(
      'Postgres durability',
      isDurable ? 'commits are flushed' : 'commits are not flushed',
      isDurable,
      'warning',
      'Turn fsync and synchronous_commit on, or a crash of Postgres loses events that were acknowledged.',
    ),
    check(
      'Postgres connections',
      `${maxConnections} at most`,
      maxConnections > POOLS * settings.DB_POOL_SIZE,
      'warning',
      `The roles together may open ${POOLS} times DB_POOL_SIZE. Raise max_connections, or lower that.`,
    ),
    migrations,
  ]
}

export async function checkReplica(url: string, log: Log): Promise<Check> {
  await using db = openDatabase({ url, poolSize: 1, log })
  return await readServer(db).then(
    ({ version }) => check('Replica', version),
    (error) => check('Replica', describeError(error), false, 'failed', 'Check DATABASE_READ_URL.'),
  )
}
