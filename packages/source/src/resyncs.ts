// The table `resync`, which has each recent `#sync` from Jetstream v2. Jetstream follows a `#sync` with a create for
// each record of the repo, and those are not news. Workers may meet the creates first, so the reader, which sees
// events in order, saves the `#sync` for them.

import { type Database, insertInto } from '@skyweir/db'
import { tidFromInteger } from '@skyweir/protocol'
import { sql } from 'kysely'

export interface Resync {
  did: string
  epoch: number
  seq: number
  rev: string
}

export async function saveResyncs(db: Database, resyncs: Resync[]): Promise<void> {
  if (resyncs.length === 0) return
  await sql`${insertInto('resync', resyncs, {
    did: ['text', ({ did }) => did],
    epoch: ['int8', ({ epoch }) => epoch],
    seq: ['int8', ({ seq }) => seq],
    rev: ['rev', ({ rev }) => rev],
  })} on conflict do nothing`.execute(db)
}

export async function readResyncs(db: Database, dids: string[]): Promise<Resync[]> {
  const { rows } = await sql<Resync>`
    select did, epoch, seq, rev::text from resync where did = any(${[...new Set(dids)]})
  `.execute(db)
  return rows.map((row) => ({ ...row, rev: tidFromInteger(BigInt(row.rev)) }))
}

/** Removes rows after a day, unless their source's checkpoint is stuck: workers may then have yet to reach them. */
export async function pruneResyncs(db: Database): Promise<void> {
  await sql`
    delete from resync where noted_at < now() - interval '1 day'
      and not exists (select from source where source.epoch = resync.epoch and committed_at < now() - interval '1 hour')
  `.execute(db)
}
