// A revision is an entry that may change what an earlier entry of the same author wrote, such as an edit or a delete.
// Workers note revisions here so that they can find them again by author: see `Reordering` in the indexer. The key is
// a sorted set of "DID ID", scored by the id's time, and is trimmed as the stream is.
import { script } from '@skyweir/runtime/redis'
import type { StreamEntry } from './consumer.ts'
import type { EventStream } from './event-stream.ts'

const noteScript = script<null>(new URL('lua/note-revisions.lua', import.meta.url))
const readScript = script<string[]>(new URL('lua/read-revisions.lua', import.meta.url))

/** An entry of the stream, and whose it is. */
export interface AuthoredEntry {
  did: string
  id: string
}

const keyOf = ({ key }: EventStream) => `${key}:revisions`
const timeOf = (id: string) => Number.parseInt(id, 10)

export function compareEntryIds(a: string, b: string): number {
  return timeOf(a) - timeOf(b) || Number(a.split('-')[1]) - Number(b.split('-')[1])
}

export async function noteRevisions(stream: EventStream, entries: AuthoredEntry[]): Promise<void> {
  if (entries.length === 0) return
  const members = entries.flatMap(({ did, id }) => [timeOf(id), `${did} ${id}`])
  await noteScript(stream.redis, [stream.key, keyOf(stream)], members)
}

/**
 * The revisions that follow any entry of `after` and have its author, oldest first. The entries of `after` must still
 * be pending, since that keeps later entries from being trimmed.
 */
export async function readRevisions(stream: EventStream, after: AuthoredEntry[]): Promise<StreamEntry[]> {
  const inOrder = after.toSorted((a, b) => compareEntryIds(a.id, b.id))
  if (!inOrder[0]) return []
  const byAuthor = Map.groupBy(inOrder, ({ did }) => did)
  const members = await readScript(stream.redis, [keyOf(stream)], [timeOf(inOrder[0].id), ...byAuthor.keys()])
  const ids = members.flatMap((member) => {
    const [did = '', id = ''] = member.split(' ')
    return compareEntryIds(id, byAuthor.get(did)?.[0]?.id ?? id) > 0 ? id : []
  })
  const found = await Promise.all(
    ids.sort(compareEntryIds).map((id) => stream.redis.xrangeBuffer(stream.key, id, id)),
  )
  return found.flat().map(([id, fields]) => ({ id: id.toString('latin1'), fields }))
}
