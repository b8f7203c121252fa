// What kind of Postgres is at the other end, and whether Skyweir can use it.
import { OperatorError } from '@skyweir/runtime'
import { sql } from 'kysely'
import type { Database } from './database.ts'

export const OLDEST_POSTGRES = 15

interface Server {
  major: number
  version: string
  encoding: string
  isDurable: boolean
  isReadOnly: boolean
  maxConnections: number
}

export async function readServer(db: Database): Promise<Server> {
  const { rows } = await sql<Server>`select
    current_setting('server_version_num')::integer / 10000 as major, current_setting('server_version') as version,
    current_setting('server_encoding') as encoding, current_setting('max_connections')::integer as "maxConnections",
    current_setting('fsync')::boolean and current_setting('synchronous_commit') <> 'off' as "isDurable",
    current_setting('transaction_read_only')::boolean as "isReadOnly"
  `.execute(db)
  return rows[0] as Server
}

export async function assertSupported(db: Database): Promise<void> {
  const { major, encoding } = await readServer(db)
  if (major < OLDEST_POSTGRES)
    throw new OperatorError(`DATABASE_URL is Postgres ${major}. Skyweir needs ${OLDEST_POSTGRES} or later.`)
  if (encoding !== 'UTF8')
    throw new OperatorError(`The database's encoding is ${encoding}. Create one with ENCODING 'UTF8'.`)
}
