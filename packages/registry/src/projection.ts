// What a lexicon alone says about how to index a record: whether it is valid, what it points at, and its words.
import type { Catalog } from '@skyweir/lexicons'
import { creationTime, type RecordValue } from '@skyweir/protocol'
import { collectionTerm, proseTerms } from '@skyweir/query'
import { type Collection, linkSubject, type Projection, type Subject } from '@skyweir/store'

const MAX_LINKS = 1000
const MAX_PATH_BYTES = 500

/** Adds to a collection's own declaration, if it has one. */
export function declareFromLexicon(catalog: Catalog, nsid: string, own: Collection | undefined): Collection {
  if (own?.edgeTo) return own
  return {
    nsid,
    counters: {},
    ...own,
    project(value, key) {
      const projection: Projection = own?.project(value, key) ?? {
        invalid: catalog.whyInvalid(nsid, value, key.rkey),
      }
      if (projection.invalid) return projection
      const createdAt = creationTime(value)
      const to = linksOf(catalog, nsid, value, ownPaths(projection))
      if (to.length > 0) projection.links = { createdAt, to }
      const terms = projection.post ? [] : proseTerms(catalog, nsid, value)
      if (terms.length === 0) return projection
      // Of too many terms the last are kept.
      const all = [...terms.reverse(), ...(projection.named?.terms ?? []), collectionTerm(nsid)]
      return { ...projection, named: { createdAt, ...projection.named, terms: all } }
    },
  }
}

/** The paths whose links the table of posts has already. */
function ownPaths({ post }: Projection): string[] {
  return [...(post?.root ? ['reply.root.uri'] : []), ...(post?.parent ? ['reply.parent.uri'] : [])]
}

function linksOf(catalog: Catalog, nsid: string, record: RecordValue, skipped: string[]) {
  const links = new Map<string, { path: string; subject: Subject }>()
  catalog.walk(nsid, record, (value, field, path) => {
    if (typeof value !== 'string' || !/^(at|did|https?):/.test(value) || links.size === MAX_LINKS) return
    // Prose may begin with an address and go on.
    if (value.startsWith('http') && field && !(field.type === 'string' && field.format === 'uri')) return
    if (skipped.includes(path)) return
    const subject = linkSubject(value)
    if (!subject || path.includes('\0') || Buffer.byteLength(path) > MAX_PATH_BYTES) return
    links.set(`${path} ${subject.did} ${subject.key}`, { path, subject })
  })
  return [...links.values()]
}
