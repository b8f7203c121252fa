import {
  checkDisk,
  type Database,
  findObstacles,
  isPooled,
  type Obstacle,
  OLDEST_POSTGRES,
  openDatabase,
  pendingMigrations,
  readPendingSteps,
  readServer,
} from '@skyweir/db'
import { causeOf, type Log, remedyFor, type Settings } from '@skyweir/runtime'
import { describeSteps } from '../commands/migrate.ts'
import { type Check, check, failure } from './check.ts'

/** A process that runs every role has this many pools. */
const POOLS = 5

export async function checkPostgres(url: string, settings: Settings, log: Log): Promise<Check[]> {
  await using db = openDatabase({ url, poolSize: 1, log })
  return await examine(db, settings).catch((error) => [failure('Postgres', error, 'Check DATABASE_URL.')])
}

async function examine(db: Database, { DB_POOL_SIZE }: Settings): Promise<Check[]> {
  const { major, version, encoding, isDurable, isReadOnly, maxConnections } = await readServer(db)
  const { privileges, trigrams } = await findObstacles(db)
  const migrations = await checkMigrations(db)
  const clear = (name: string, found: string, obstacle: Obstacle | undefined) => {
    const level = obstacle?.isOnlyForMigrations && migrations.level === 'ok' ? 'warning' : 'failed'
    return check(name, obstacle?.problem ?? found, !obstacle, level, obstacle?.remedy)
  }
  const pooler = `in session mode; its pool must have room for ${POOLS * DB_POOL_SIZE} connections or more`
  return [
    check('Postgres', version, major >= OLDEST_POSTGRES, 'failed', `Upgrade to ${OLDEST_POSTGRES} or later.`),
    ...(isPooled(db) ? [check('Postgres pooler', pooler)] : []),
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
    await checkDisk(db).then(
      () => check('Postgres disk', 'not full'),
      (error) => failure('Postgres disk', error, 'Free some space.'),
    ),
    clear('Postgres privileges', 'enough', privileges),
    clear('Postgres pg_trgm', 'available', trigrams),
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
      maxConnections > POOLS * DB_POOL_SIZE,
      'warning',
      `The roles together may open ${POOLS} times DB_POOL_SIZE. Raise max_connections, or lower that.`,
    ),
    migrations,
  ]
}

async function checkMigrations(db: Database): Promise<Check> {
  try {
    const { size } = await pendingMigrations(db)
    if (size > 0)
      return check('Migrations', `${size} to apply`, false, 'warning', 'Start any role: it applies them.')
    const steps = await readPendingSteps(db)
    if (steps.length === 0) return check('Migrations', 'all applied')
    const remedy =
      'A worker runs them in the background. `skyweir migrate` waits for them, or runs them itself.'
    return check('Migrations', describeSteps(steps), false, 'warning', remedy)
  } catch (error) {
    return remedyFor(error)
      ? failure('Migrations', error, '')
      : check('Migrations', 'not as this version has them', false, 'failed', causeOf(error))
  }
}

export async function checkReplica(url: string, log: Log): Promise<Check> {
  await using db = openDatabase({ url, setting: 'DATABASE_READ_URL', poolSize: 1, log })
  return await readServer(db).then(
    ({ version }) => check('Replica', version),
    (error) => failure('Replica', error, 'Check DATABASE_READ_URL.'),
  )
}
