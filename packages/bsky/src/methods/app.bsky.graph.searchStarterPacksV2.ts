import type { AppBskyGraphSearchStarterPacksV2 as Lexicon } from '@atproto/api'
import { hydrateStarterPacks } from '../hydration/starter-packs.ts'
import { fillPage, ranked } from '../pages/fill.ts'
import { authorOf } from '../records.ts'
import { searchNames } from '../search/names.ts'
import { starterPackView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.searchStarterPacksV2',
  async (params, { db, state }) => {
    const found = ranked(() => searchNames(db, 'starterPack', params.q))
    const [starterPacks, cursor] = await fillPage(params, found, async (uris) => {
      const samples = await hydrateStarterPacks(state, uris)
      return uris.map((uri) => !state.isBlocked(authorOf(uri)) && starterPackView(state, uri, samples))
    })
    return { starterPacks, cursor }
  },
)
