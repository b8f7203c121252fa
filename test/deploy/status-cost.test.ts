import { openDatabase } from '@skyweir/db'
import { readOverview } from '@skyweir/monitor'
import { createLog } from '@skyweir/runtime'
import { sql } from 'kysely'
import { expect, test } from 'vitest'
import { createRig } from '../support/rig.ts'

const MANY = 1_000_000
const near = (count) => ({ asymmetricMatch: (found) => Math.abs(found - count) < count * 0.3 })

test('with a million each of gaps, parked entries, dead letters and jobs, the status reads few rows', async () => {
  const rig = await createRig()
  // Every other entry is parked. All the accounts have gaps, and none has a parked entry.
  await rig.query(`
    insert into actor (did, active, gap_epoch, gap_seq) select 'did:web:' || n, true, -1, n from generate_series(1, ${MANY}) n;
    insert into unapplied_event (digest, format, payload, entry_id, reason, detail, attempts, retry_at)
    select int4send(n), 'frame', '', '1-0', 'no-key', '', 1, case when n % 2 = 0 then now() end
    from generate_series(1, ${2 * MANY}) n;
    insert into fetch_request (actor, kind, priority, host)
    select n, case when n > ${MANY} then 'record' else 'repo' end, 1, '' from generate_series(1, ${MANY + 12}) n;
    insert into change_log (logged_at, count, changes)
    select now() - n * interval '1 second', 1, '' from generate_series(${MANY / 4}, 1, -1) n;
    insert into webhook (id, cursor, spec) values ('old', 1, '{}'), ('new', extract(epoch from now()) * 1000000, '{}');
    insert into consumer (name, part, collections, log_id) values ('half', 0, '{}', ${MANY / 8})`)

  await using db = openDatabase({ url: rig.database.url, poolSize: 1, log: createLog('silent') })
  async function rowsRead() {
    await sql`select pg_stat_force_next_flush()`.execute(db)
    const { rows } = await sql`select (select sum(seq_tup_read) from pg_stat_user_tables)::bigint
      + (select sum(idx_tup_read) from pg_stat_user_indexes)::bigint as count`.execute(db)
    return rows[0].count
  }
  for (const statistics of ['none', 'fresh']) {
    if (statistics === 'fresh') await rig.query('analyze')
    const before = await rowsRead()
    expect(await readOverview({ db, stream: rig.stream })).toMatchObject({
      gaps: near(MANY),
      parked: near(MANY),
      deadLetters: near(MANY),
      jobs: { records: 12, repos: near(MANY), labelled: 0, failed: 0 },
      estimated: ['deadLetters', 'parked', 'gaps', 'repos'],
    })
    const read = (await rowsRead()) - before
    expect(read, statistics).toBeGreaterThan(40_000)
    expect(read, statistics).toBeLessThan(200_000)
  }
})
