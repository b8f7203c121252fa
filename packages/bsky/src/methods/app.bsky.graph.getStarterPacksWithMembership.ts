import type { AppBskyGraphGetStarterPacksWithMembership as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { hydrateStarterPacks } from '../hydration/starter-packs.ts'
import { fillPage } from '../pages/fill.ts'
import { createdBy, membershipsOf } from '../skeleton/lists.ts'
import { listItemView, starterPackView } from '../views/described.ts'
import { viewerMethod } from '../xrpc/method.ts'
import { requireDid } from '../xrpc/params.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getStarterPacksWithMembership',
  async (params, call) => {
    const { db, state, viewer } = call
    const did = await requireDid(call, params.actor)
    const [starterPacksWithMembership, cursor] = await fillPage(
      params,
      (page) => createdBy(db, viewer.did, 'starterPack', page),
      async (uris) => {
        const samples = await hydrateStarterPacks(state, uris)
        const [items] = await Promise.all([
          membershipsOf(db, did, [...samples.keys()]),
          hydrate(state, { profiles: [did] }),
        ])
        return uris.map((uri) => {
          const starterPack = starterPackView(state, uri, samples)
          const list = state.record('starterPack', uri)?.record.list ?? ''
          return starterPack && { starterPack, listItem: listItemView(state, list, items.get(list)) }
        })
      },
    )
    return { starterPacksWithMembership, cursor }
  },
)
