// Which sources the settings name.
import type { Settings } from '@skyweir/runtime'
import type { AddressSetting, SourceKind } from './kind.ts'
import { SOURCE_KINDS } from './kinds/list.ts'
import type { UpstreamOptions } from './reading/upstream.ts'

/** For a message, the settings that each name a source: "RELAY_URL, JETSTREAM_URL, TAP_URL or LABELERS". */
export function sourceSettings({ except }: { except?: AddressSetting } = {}): string {
  const names = SOURCE_KINDS.flatMap(({ setting }) => (setting && setting !== except ? setting : []))
  return `${names.slice(0, -1).join(', ')} or ${names.at(-1)}`
}

export function hasSource(settings: Settings): boolean {
  return SOURCE_KINDS.some((kind) => addressesOf(kind, settings).length > 0)
}

/** The sources that are read straight from the settings, each once. Labelers are not among them. */
export function sourcesOf(settings: Settings): Pick<UpstreamOptions, 'kind' | 'url' | 'address'>[] {
  const sources = SOURCE_KINDS.filter(({ openUpstream }) => openUpstream).flatMap((kind) =>
    addressesOf(kind, settings).map((address) => ({
      kind: kind.name,
      url: kind.canonicalUrl?.(address) ?? address,
      address,
    })),
  )
  return [...new Map(sources.map((source) => [source.url, source])).values()]
}

function addressesOf({ setting }: SourceKind, settings: Settings): string[] {
  return setting ? [settings[setting] ?? []].flat() : []
}
