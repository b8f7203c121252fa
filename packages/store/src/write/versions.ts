// Several versions of one record in one batch. Only the newest is stored, and the change log gets them all.
import type { Row } from './row.ts'

const keyOf = (row: Row) => `${row.actor} ${row.collection} ${row.rkey}`

/**
 * Keeps one write for each record: the one with the highest rev, and within one event the last. Writes at lower revs
 * are returned as `overtaken`.
 *
 * A commit can delete a record and create it again. Jetstream and Tap split that into two events with one rev, so at
 * the same rev a record outranks a delete.
 */
export function collapse(versions: Row[]): { rows: Row[]; overtaken: Row[] } {
  const kept = new Map<string, Row>()
  const overtaken = new Map<string, Row>()
  for (const row of versions) {
    const key = keyOf(row)
    const rival = kept.get(key)
    const isMadeAgain = rival?.commit.rev === row.commit.rev && !rival.write.content && row.write.content
    if (!rival || rival.commit === row.commit || rival.commit.rev < row.commit.rev || isMadeAgain)
      kept.set(key, row)
    if (!rival || rival.commit.rev === row.commit.rev) continue
    const older = rival.commit.rev < row.commit.rev ? rival : row
    overtaken.set(`${key} ${older.commit.rev}`, older)
  }
  return { rows: [...kept.values()], overtaken: [...overtaken.values()] }
}

/** The versions for the change log, sorted by rev, so that each repo's changes are in its own order. */
export function inOrder(winners: Row[], passing: Row[]): Row[] {
  const won = new Set(passing.length > 0 ? winners.map(keyOf) : [])
  return [...passing.filter((row) => won.has(keyOf(row))), ...winners].sort(
    ({ commit: a }, { commit: b }) => Number(a.rev > b.rev) - Number(a.rev < b.rev),
  )
}
