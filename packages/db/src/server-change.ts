// Tells a process when its pool has reached a restarted or replaced Postgres, which may lack what the process has cached.
import type pg from 'pg'

/**
 * SQL for a text that changes when Postgres is restarted, fails over, or has its database replaced. Recovery from a
 * crash can keep the start time, but it resets the statistics.
 */
export const SERVER_RUN = `concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
  extract(epoch from pg_stat_get_bgwriter_stat_reset_time()), (select oid from pg_database where datname = current_database()))`

/** The work that met this error may hold ids that the new server never had. It is safe to start again. */
class ServerChanged extends Error {
  constructor() {
    super('the connection is to a Postgres that has been restarted or replaced')
  }
}

/** Watches one pool. */
export class ServerWatch {
  readonly listeners: (() => void)[] = []
  /** How many changes the listeners have been told of. */
  changes = 0
  private server: string | undefined

  /** No connection outlasts its server, so it is enough to check each new connection once. */
  async check(client: pg.ClientBase): Promise<void> {
    const { rows } = await client.query<{ run: string }>(`select ${SERVER_RUN} as run`)
    const before = this.server
    this.server = rows[0]?.run
    if (before === undefined || before === this.server || this.listeners.length === 0) return
    this.changes++
    for (const listener of this.listeners) listener()
  }

  assertUnchangedSince(changes: number): void {
    if (this.changes !== changes) throw new ServerChanged()
  }
}
