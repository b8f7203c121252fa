import { readdirSync, readFileSync } from 'node:fs'
import { type Def, fullRef, type Lexicon, nodesOf } from './document.ts'

// Import only the lexicons. The entry point of @atproto/api loads its whole client, which takes half a
// second.
const { schemas }: typeof import('@atproto/api') = await import(
  new URL('client/lexicons.js', import.meta.resolve('@atproto/api')).href
)

const OWN = new URL('../skyweir/', import.meta.url)

/** Bluesky's lexicons, the protocol's, and Skyweir's own. */
export const BUILT_IN = new Map(
  [
    ...(schemas as Lexicon[]),
    ...readdirSync(OWN).map((file): Lexicon => JSON.parse(readFileSync(new URL(file, OWN), 'utf8'))),
  ].map((lexicon) => [lexicon.id, lexicon]),
)

const resolved = new WeakMap<Lexicon, Map<string, Def>>()

/** A lexicon's definitions by their full names, which are also how they refer to each other. */
export function definitionsOf(lexicon: Lexicon): Map<string, Def> {
  const known = resolved.get(lexicon)
  if (known) return known
  const defs = structuredClone(lexicon.defs)
  for (const { node } of nodesOf(defs, [])) {
    if (node.type === 'ref' && typeof node.ref === 'string') node.ref = fullRef(node.ref, lexicon.id)
    if (node.type === 'union' && Array.isArray(node.refs))
      node.refs = node.refs.map((ref) => fullRef(String(ref), lexicon.id))
  }
  const byName = new Map(Object.entries(defs).map(([name, def]) => [fullRef(`#${name}`, lexicon.id), def]))
  resolved.set(lexicon, byName)
  return byName
}
