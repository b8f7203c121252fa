// A migration's quick part needs exclusive locks on tables that running processes are using. While it waits for one,
// every later statement on that table waits behind it. So it waits briefly, and otherwise lets go and tries again.
import { pause } from '@skyweir/runtime'
import { sql } from 'kysely'
import type { Database } from '../database.ts'

const WATCH_MS = 20

export interface LockWatch extends Disposable {
  /** The sessions that the migration was last seen waiting for, such as "pid 4711 (psql)". */
  blockers: string[]
}

/**
 * Limits how long `tx` waits for each lock, and until the result is disposed of, breaks deadlocks in its favour.
 *
 * Say that it has locked `actor` and waits for `post`, while an API's query has locked `post` and waits for `actor`.
 * With a busy API that happens at every try. So the query is cancelled, if it is Skyweir's own.
 */
export async function watchLocks(db: Database, tx: Database): Promise<LockWatch> {
  // Autovacuum gives up its lock only for one who has waited for `deadlock_timeout`, so the limit is a second more.
  const { rows } = await sql<{ pid: number }>`
    select pg_backend_pid() as pid, set_config('lock_timeout', (setting::integer + 1000)::text, true),
      set_config('idle_in_transaction_session_timeout', '20s', true)
    from pg_settings where name = 'deadlock_timeout'
  `.execute(tx)
  const pid = sql`${rows[0]?.pid}::integer`
  const stopping = new AbortController()
  const watch: LockWatch = { blockers: [], [Symbol.dispose]: () => stopping.abort() }

  async function look(): Promise<void> {
    const { rows } = await sql<{ blocker: string }>`
      select format('pid %s (%s)', pid, coalesce(nullif(application_name, ''), backend_type)) as blocker,
        case when application_name = 'skyweir' and usename = current_user and cardinality(pg_blocking_pids(pid)) > 0
          then pg_cancel_backend(pid) end
      from pg_stat_activity where pid = any(pg_blocking_pids(${pid}))
    `.execute(db)
    if (rows.length > 0) watch.blockers = rows.map(({ blocker }) => blocker)
  }
  async function keepLooking({ signal }: AbortController): Promise<void> {
    // If this fails, the lock timeout still ends a deadlock.
    for (; !signal.aborted; await pause(WATCH_MS, signal)) await look().catch(() => {})
  }
  void keepLooking(stopping)
  return watch
}
