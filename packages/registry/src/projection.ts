// What a lexicon alone says about how to index a record: whether it is valid, what it points at, and its words.
import type { Catalog } from '@skyweir/lexicons'
import { creationTime, type RecordValue } from '@skyweir/protocol'
import { collectionTerm, proseTerms } from '@skyweir/query'
import { type Collection, linkSubject, type Projection, type Subject } from '@skyweir/store'

const MAX_LINKS = 1000
const MAX_PATH_BYTES = 500

/** Declares a collection from its lexicon. A built-in declaration, `own`, is extended with links and search terms. */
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
      // If there are too many terms the last are kept, so the record's first words and its collection go last.
      const all = [...terms.reverse(), ...(projection.named?.terms ?? []), collectionTerm(nsid)]
      return { ...projection, named: { createdAt, ...projection.named, terms: all } }
    },
  }
}

/** The paths that need no row in `link`, because the table `post` already has their subjects. */
function ownPaths({ post }: Projection): string[] {
  return [...(post?.root ? ['reply.root.uri'] : []), ...(post?.parent ? ['reply.parent.uri'] : [])]
}

function linksOf(catalog: Catalog, nsid: string, record: RecordValue, skipped: string[]) {
  const links = new Map<string, { path: string; subject: Subject }>()
  catalog.walk(nsid, record, (value, field, path) => {
    if (typeof value !== 'string' || !/^(at|did|https?):/.test(value) || links.size === MAX_LINKS) return
    // Free text may begin with a web address and go on, so an address counts only where the lexicon expects a URI or
    // has no field for it.
    if (value.startsWith('http') && field && !(field.type === 'string' && field.format === 'uri')) return
    if (skipped.includes(path)) return
    const subject = linkSubject(value)
    if (!subject || path.includes('\0') || Buffer.byteLength(path) > MAX_PATH_BYTES) return
    links.set(`${path} ${subject.did} ${subject.key}`, { path, subject })
  })
  return [...links.values()]
}
