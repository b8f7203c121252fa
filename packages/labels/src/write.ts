import { hash } from 'node:crypto'
import { type Database, keyedTransaction, lockNumbering, unnest } from '@skyweir/db'
import type { Label } from '@skyweir/protocol'
import { whichAreExcluded } from '@skyweir/scope'
import { sql } from 'kysely'
import { beginCaptures } from './capture.ts'
import { subjectOf } from './subject.ts'
import { markLabelled } from './takedowns.ts'

/** A label that has been verified. */
export interface Arrival {
  label: Label
  /** The epoch of the source that the label came from. */
  epoch: number | null
  /** Whether the label's subject is to be captured. */
  captures: boolean
}

/**
 * Stores labels, and returns those that were new. Any order, batching or repetition leaves the same labels in
 * force.
 */
export async function writeLabels(db: Database, arrivals: Arrival[]): Promise<Set<Label>> {
  if (arrivals.length === 0) return new Set()
  const dids = new Set(arrivals.flatMap(({ label }) => subjectOf(label.uri)?.did ?? []))
  const actorId = await markLabelled(db, [...dids])
  return keyedTransaction(db, async (tx) => {
    // One writer at a time, so that ids are drawn in commit order.
    await lockNumbering('labels').execute(tx)
    await noteSigners(tx, arrivals)
    const added = await append(tx, arrivals)
    await sql`
      insert into label (uri, src, val, event, neg, expires_at)
      select distinct on (uri, src, val) uri, src, val, id, neg, expires_at
      from label_event where id = any(${added.map(({ event }) => event)})
      order by uri, src, val, created_at desc, neg desc, digest desc
      on conflict (uri, src, val) do update set event = excluded.event, neg = excluded.neg, expires_at = excluded.expires_at
      where ${rankOf('excluded.event')} > ${rankOf('label.event')}
    `.execute(tx)
    const excluded = await whichAreExcluded(tx, dids)
    const isCopied = ({ captures, label }: Arrival) =>
      captures && !label.neg && !excluded.has(subjectOf(label.uri)?.did ?? '')
    await beginCaptures(tx, await withoutViewersOwn(tx, added.filter(isCopied)), actorId)
    return new Set(added.map(({ label }) => label))
  })
}

/**
 * Leaves out labels from labelers that are followed only for viewers, or were removed, so that those cause no
 * captures. A label is matched by its source's epoch and also by its `src`, since a labeler that was just
 * removed has no source row but may still have labels in the stream.
 */
async function withoutViewersOwn<A extends Arrival>(tx: Database, arrivals: A[]): Promise<A[]> {
  if (arrivals.length === 0) return []
  const { rows } = await sql<{ name: string; epoch: number | null }>`
    select name, (select epoch from source where url = name) from (
      select name from labeler where is_for_viewers union all select name from removed_labeler
    ) uncopied
    where not exists (select from labeler_did d, labeler l where d.did = uncopied.name and l.name = d.labeler and not l.is_for_viewers)
  `.execute(tx)
  return arrivals.filter(
    ({ label, epoch }) =>
      !rows.some((row) => row.name === label.src || (epoch !== null && row.epoch === epoch)),
  )
}

const rankOf = (id: string) =>
  sql.raw(`(select row(created_at, neg, digest) from label_event where id = ${id})`)

/**
 * Appends new labels to the history. Duplicates are filtered before an id is drawn, so a replay leaves no gap
 * in seqs.
 */
async function append(tx: Database, arrivals: Arrival[]): Promise<(Arrival & { event: number })[]> {
  const byDigest = new Map(
    arrivals.map((arrival) => [hash('sha256', arrival.label.signedBytes.message), arrival]),
  )
  const { rows } = await sql<{ event: number; digest: Buffer }>`
    insert into label_event (digest, src, uri, val, neg, created_at, expires_at, value)
    select digest, src, uri, val, neg, created_at::timestamptz, expires_at::timestamptz, value
    from ${unnest([...byDigest], {
      digest: ['bytea', ([digest]) => Buffer.from(digest, 'hex')],
      src: ['text', ([, { label }]) => label.src],
      uri: ['text', ([, { label }]) => label.uri],
      val: ['text', ([, { label }]) => label.val],
      neg: ['bool', ([, { label }]) => label.neg],
      created_at: ['text', ([, { label }]) => label.createdAt],
      expires_at: ['text', ([, { label }]) => label.expiresAt],
      value: ['json', ([, { label }]) => JSON.stringify(label.value)],
    })}
    where not exists (select from label_event e where e.digest = given.digest) order by index
    returning id as event, digest
  `.execute(tx)
  return rows.map(({ event, digest }) => ({ ...(byDigest.get(digest.toString('hex')) as Arrival), event }))
}

/**
 * Records which DIDs sign the labels of a labeler that is followed by URL. A labeler that is followed by DID
 * is skipped: only that DID's labels apply, even if its stream carries others.
 */
async function noteSigners(tx: Database, arrivals: Arrival[]): Promise<void> {
  await sql`
    insert into labeler_did (did, labeler)
    select src, name from (select distinct src, epoch from ${unnest(arrivals, {
      src: ['text', ({ label }) => label.src],
      epoch: ['int8', ({ epoch }) => epoch],
    })}) signer join source using (epoch) join labeler on name = url and not starts_with(name, 'did:')
    for key share of labeler on conflict do nothing
  `.execute(tx)
}
