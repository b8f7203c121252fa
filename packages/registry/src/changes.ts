// Whether a change to the registry is allowed, and what it entails.
import { isDeepStrictEqual } from 'node:util'
import {
  BadLexicon,
  Catalog,
  type Lexicon,
  type LexiconFile,
  parseLexicon,
  referencesOf,
} from '@skyweir/lexicons'
import type { RegistryChange, StoredLexicon } from './tables.ts'

const MAX_LEXICONS = 5000

export interface Registration {
  nsid: string
  /** A built-in lexicon cannot be replaced, so its file is ignored. */
  outcome: 'added' | 'changed' | 'unchanged' | 'built in'
}

export function catalogOf(stored: StoredLexicon[]): Catalog {
  return new Catalog(stored.map(({ document }) => document as Lexicon))
}

/** Throws a `BadLexicon` if any of the files is at fault. */
export function planRegistration(
  stored: StoredLexicon[],
  files: LexiconFile[],
): RegistryChange & { registrations: Registration[] } {
  const before = catalogOf(stored)
  const given = new Map<string, StoredLexicon>()
  for (const file of files) {
    const document = parseLexicon(file)
    const twin = given.get(document.id)
    if (twin && !isDeepStrictEqual(twin.document, document))
      throw new BadLexicon(file.name, ['id'], `${twin.source} has the same id, and differs`)
    given.set(document.id, { nsid: document.id, document, source: file.name })
  }
  const outcomeOf = ({ nsid, document }: StoredLexicon): Registration['outcome'] => {
    if (before.isBuiltIn(nsid)) return 'built in'
    if (!before.document(nsid)) return 'added'
    return isDeepStrictEqual(before.document(nsid), document) ? 'unchanged' : 'changed'
  }
  const put = [...given.values()].filter((lexicon) => ['added', 'changed'].includes(outcomeOf(lexicon)))
  const all = [
    ...new Map(
      [...put, ...stored.filter(({ nsid }) => !put.some((other) => other.nsid === nsid))].map((lexicon) => [
        lexicon.nsid,
        lexicon,
      ]),
    ).values(),
  ]
  if (all.length > MAX_LEXICONS)
    throw new BadLexicon(put[0]?.source ?? '', [], `the registry holds at most ${MAX_LEXICONS} lexicons`)
  const registrations = [...given.values()].map((lexicon) => ({
    nsid: lexicon.nsid,
    outcome: outcomeOf(lexicon),
  }))
  return {
    put,
    remove: [],
    reindex: affected(
      before,
      checked(all),
      put.map(({ nsid }) => nsid),
    ),
    registrations,
  }
}

export function planRemoval(stored: StoredLexicon[], nsids: string[]): RegistryChange {
  const before = catalogOf(stored)
  const kept = stored.filter(({ nsid }) => !nsids.includes(nsid))
  for (const nsid of nsids) {
    if (before.isBuiltIn(nsid)) throw new BadLexicon(nsid, [], 'it is built in')
    if (!before.document(nsid)) throw new BadLexicon(nsid, [], 'it is not registered')
    const user = kept.find(({ document }) =>
      referencesOf(document as Lexicon).some(({ ref }) => ref.split('#')[0] === nsid),
    )
    if (user) throw new BadLexicon(nsid, [], `${user.nsid} refers to it`)
  }
  return { put: [], remove: nsids, reindex: affected(before, catalogOf(kept), nsids) }
}

function checked(lexicons: StoredLexicon[]): Catalog {
  const catalog = catalogOf(lexicons)
  for (const { document, source } of lexicons) {
    for (const { ref, path, inUnion } of referencesOf(document as Lexicon)) {
      const type = catalog.def(ref)?.type
      if (!type) throw new BadLexicon(source, path, `${ref} is not defined: register its lexicon too`)
      const isData = !['query', 'procedure', 'subscription', 'permission-set'].includes(type)
      if (inUnion ? !['object', 'record', 'token'].includes(type) : !isData) {
        throw new BadLexicon(
          source,
          path,
          `${ref} is of the type ${type}, which a ${inUnion ? 'union' : 'ref'} cannot name`,
        )
      }
    }
  }
  return catalog
}

/** The collections whose lexicon is among those changed, or refers to one of them, directly or not. */
function affected(before: Catalog, after: Catalog, changed: string[]): string[] {
  const isChanged = new Set(changed)
  const users = (catalog: Catalog) =>
    catalog.nsids('record').filter((nsid) => catalog.closure(nsid).some(({ id }) => isChanged.has(id)))
  return changed.length === 0 ? [] : [...new Set([...users(before), ...users(after)])]
}
