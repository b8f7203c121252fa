// The table `host_rev`: revs that a PDS has reported and the index lacks. A PDS is always a little ahead of
// the index, and hours ahead during a replay. So such a rev counts as a gap only if it is still missing once
// the index has caught up with the time of the report.

import { type Database, unnest } from '@skyweir/db'
import type { Ingest } from '@skyweir/indexer'
import { hasReportedGap } from '@skyweir/store'
import { sql } from 'kysely'
import { countInSweep } from '../sweep/tables.ts'
import { gapShownBy, readRepoStates } from './repo-state.ts'

const PAGE = 500

export async function noteHostRevs(db: Database, revs: { actor: number; rev: string }[], isOfSweep: boolean) {
  if (revs.length === 0) return
  await sql`
    insert into host_rev (actor, rev, is_of_sweep)
    select actor, rev, ${isOfSweep} from ${unnest(revs, {
      actor: ['int8', ({ actor }) => actor],
      rev: ['text', ({ rev }) => rev],
    })} order by actor
    on conflict (actor) do update set rev = excluded.rev, seen_at = now(),
      is_of_sweep = host_rev.is_of_sweep or excluded.is_of_sweep
  `.execute(db)
}

/**
 * Marks a gap for each rev that was reported over `ageMs` ago and is still missing. True if there may be more
 * to judge.
 */
export async function judgeHostRevs({ writer, context: { db } }: Ingest, ageMs: number): Promise<boolean> {
  const { rows } = await sql<{ actor: number; did: string; rev: string; isAfterLoss: boolean }>`
    select actor, (select did from actor where id = host_rev.actor), rev, is_of_sweep as "isAfterLoss" from host_rev
    where seen_at < now() - ${Math.round(ageMs)} * interval '1 millisecond' order by seen_at limit ${PAGE}
  `.execute(db)
  if (rows.length === 0) return false
  const states = await readRepoStates(
    db,
    rows.map(({ did }) => did),
  )
  const byActor = new Map(states.map((state) => [state.id, state]))
  let behind = 0
  for (const { actor, did, rev, isAfterLoss } of rows) {
    const state = byActor.get(actor)
    const interest = state && { ...state, isAfterLoss }
    if (!interest || interest.active === null || !gapShownBy(interest, rev, interest)) continue
    const isNew = await writer.amend(did, (repo) => {
      const { history } = repo
      const wasKnown = hasReportedGap(history)
      const gap = repo.status !== 'deleted' && gapShownBy(repo, rev, interest)
      Object.assign(history, gap)
      return gap && !wasKnown
    })
    if (isNew && isAfterLoss) behind++
  }
  await countInSweep(db, 'behind', behind)
  await sql`
    delete from host_rev using ${unnest(rows, {
      actor: ['int8', ({ actor }) => actor],
      rev: ['text', ({ rev }) => rev],
      is_of_sweep: ['bool', ({ isAfterLoss }) => isAfterLoss],
    })} where (host_rev.actor, host_rev.rev, host_rev.is_of_sweep) = (given.actor, given.rev, given.is_of_sweep)
  `.execute(db)
  return rows.length === PAGE
}
