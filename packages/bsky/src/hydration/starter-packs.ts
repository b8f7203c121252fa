import { recordSubject } from '@skyweir/store'
import { missesAt } from '../miss.ts'
import { authorOf } from '../records.ts'
import { type Member, newestMembers } from '../skeleton/lists.ts'
import { hydrate } from './hydrate.ts'
import type { State } from './state.ts'

const SAMPLE = 12

/** Loads starter packs with their feeds and lists. Returns a sample of each list: the most followed of its newest members. */
export async function hydrateStarterPacks(state: State, uris: string[]): Promise<Map<string, Member[]>> {
  await hydrate(state, { described: uris })
  const packs = uris.flatMap((uri) => state.visible('starterPack', uri)?.record ?? [])
  const lists = [...new Set(packs.map(({ list }) => list))].filter((list) => recordSubject(list))
  while (await state.reading.fetchMissing?.(missesAt('items', lists)));
  const members = await newestMembers(state.reading, lists)
  await hydrate(state, {
    described: [...lists, ...packs.flatMap(({ feeds = [] }) => feeds.map(({ uri }) => uri))],
    pairs: members.map(({ list, did }) => [authorOf(list), did]),
  })
  const samples = lists.map((list) => {
    const owner = authorOf(list)
    const shown = members.filter(
      (member) => member.list === list && (state.viewer === owner || !state.areBlocked(owner, member.did)),
    )
    return [list, shown.sort((a, b) => b.followers - a.followers).slice(0, SAMPLE)] as const
  })
  await hydrate(state, { profiles: samples.flatMap(([, sample]) => sample.map(({ did }) => did)) })
  return new Map(samples)
}
