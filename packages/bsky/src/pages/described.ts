import { hydrate } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import { PURPOSE } from '../records.ts'
import { fillPage, type Paging, type Skeleton } from './fill.ts'

type ViewOf<View> = (state: State, uri: string) => View | undefined | false

/** Hydrates lists, feed generators, starter packs or labelers, and returns the views that can be shown. */
export async function describedViews<View>(
  state: State,
  uris: string[],
  view: ViewOf<View>,
): Promise<View[]> {
  await hydrate(state, { described: uris })
  return uris.flatMap((uri) => view(state, uri) || [])
}

export function describedPage<View>(
  state: State,
  paging: Paging,
  skeleton: Skeleton<string>,
  view: ViewOf<View>,
) {
  return fillPage(paging, skeleton, (uris) => describedViews(state, uris, view))
}

/** The purposes of the lists to show, by short or full name. A reference list is only shown with its starter pack. */
export function listPurposes(names: string | string[] = ['modlist', 'curatelist']): string[] {
  return [PURPOSE.modlist, PURPOSE.curatelist].filter((purpose) =>
    [names].flat().some((name) => purpose === name || purpose.endsWith(`#${name}`)),
  )
}
