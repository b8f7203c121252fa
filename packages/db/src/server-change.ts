// Tells a process when its pool has reached another run of Postgres, which may lack what the process remembers.
import type { PostgresPool, PostgresPoolClient } from 'kysely'

/**
 * SQL for a text that changes when Postgres is restarted, fails over, or has its database replaced. Recovery from a
 * crash can keep the start time, but it resets the statistics.
 */
export const SERVER_RUN = `concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
  extract(epoch from pg_stat_get_bgwriter_stat_reset_time()), (select oid from pg_database where datname = current_database()))`

/** The work may hold ids that this server never had, and is safe to start again. */
export class ServerChanged extends Error {
  constructor() {
    super('the connection is to a Postgres that has been restarted or replaced')
  }
}

/** No connection outlasts its server, so it is enough to look once at each new one. */
export function watchServer(pool: PostgresPool, listeners: (() => void)[]): PostgresPool {
  const checked = new WeakSet<PostgresPoolClient>()
  let server: string | undefined
  let changes = 0

  async function check(client: PostgresPoolClient): Promise<void> {
    const { rows } = await client.query<{ run: string }>(`select ${SERVER_RUN} as run`, [])
    const before = server
    server = rows[0]?.run
    checked.add(client)
    if (before === undefined || before === server || listeners.length === 0) return
    changes++
    for (const listener of listeners) listener()
  }

  return {
    ...pool,
    async connect() {
      const changesBefore = changes
      const client = await pool.connect()
      try {
        if (!checked.has(client)) await check(client)
        if (changes !== changesBefore) throw new ServerChanged()
        return client
      } catch (error) {
        client.release()
        throw error
      }
    },
  }
}
