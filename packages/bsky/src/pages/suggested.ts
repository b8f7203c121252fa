// The suggestions of the app's Explore and onboarding screens. Each is the top of a ranking, with no cursor.

import { hydrateStarterPacks } from '../hydration/starter-packs.ts'
import type { State } from '../hydration/state.ts'
import { authorOf } from '../records.ts'
import { suggestedInCategory } from '../search/category.ts'
import { popularFeeds, popularPacks, suggestedActors } from '../skeleton/suggestions.ts'
import { basicStarterPack, generatorView, starterPackView } from '../views/described.ts'
import type { Call } from '../xrpc/method.ts'
import { describedPage } from './described.ts'
import { type Paging, ranked } from './fill.ts'
import { suggestionPage } from './profiles.ts'

/** The first `limit` views. Asks for twice as many, since `fillPage` stops once a page is half full. */
async function top<View>(
  limit: number,
  page: (paging: Paging) => Promise<[View[], unknown]>,
): Promise<View[]> {
  const [views] = await page({ limit: 2 * limit })
  return views.slice(0, limit)
}

export function isWelcome(state: State, did: string): boolean {
  return !state.isBlocked(did) && !state.isMuted(did)
}

export async function suggestedUsers({ limit, category }: { limit: number; category?: string }, call: Call) {
  const ranking = ranked(() => (category ? suggestedInCategory(call, category) : suggestedActors(call)))
  return { actors: await top(limit, (paging) => suggestionPage(call.state, paging, ranking)) }
}

export async function suggestedFeeds({ limit }: { limit: number }, { db, state }: Call) {
  const ranking = ranked(() => popularFeeds(db))
  const view = (_: State, uri: string) => isWelcome(state, authorOf(uri)) && generatorView(state, uri)
  return { feeds: await top(limit, (paging) => describedPage(state, paging, ranking, view)) }
}

export async function suggestedPacks({ limit }: { limit: number }, { db, state }: Call) {
  const ranking = ranked(() => popularPacks(db))
  const uriIfShown = (_: State, uri: string) =>
    isWelcome(state, authorOf(uri)) && basicStarterPack(state, uri)?.uri
  const uris = await top(limit, (paging) => describedPage(state, paging, ranking, uriIfShown))
  const samples = await hydrateStarterPacks(state, uris)
  return { starterPacks: uris.flatMap((uri) => starterPackView(state, uri, samples) ?? []) }
}
