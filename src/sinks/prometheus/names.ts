import { withSuffix } from '../../aggregation/store/naming.js';
import type { Definition } from '../../aggregation/store/series.js';
import { quote } from '../../support/text.js';

export function pageName({ name, type }: Definition): string {
  const flat = name.replace(/[./]/g, '_');
  if (type === 'counter') return withSuffix(flat, '_total');
  return type === 'timer' ? withSuffix(flat, '_seconds') : flat;
}

export function pageType({ type }: Definition): 'counter' | 'gauge' | 'histogram' {
  return type === 'timer' || type === 'observation' ? 'histogram' : type;
}

/** A counter's family in OpenMetrics. */
export function withoutTotal(name: string): string {
  return name.replace(/_total$/, '');
}

/** Every name that a metric takes on a page, in either format. */
export function derivedNames(name: string, type: string): string[] {
  if (type === 'counter') return [withoutTotal(name), `${withoutTotal(name)}_total`];
  return type === 'gauge' ? [name] : [name, `${name}_count`, `${name}_sum`, `${name}_bucket`];
}

/** The names taken on one page. Stores may share a metric that they define alike. */
export class NameClaims {
  private readonly owners = new Map<string, Definition>();

  /** Reserves the metric's names, or says what it clashes with. */
  claim(definition: Definition): string | undefined {
    const names = derivedNames(pageName(definition), pageType(definition));
    for (const name of names) {
      const owner = this.owners.get(name);
      if (!owner) continue;
      const isSame = (['name', 'type', 'isRead'] as const).every(
        (key) => owner[key] === definition[key],
      );
      if (!isSame)
        return `in Prometheus, ${name} belongs to the ${owner.type} ${quote(owner.name)}`;
    }
    for (const name of names) this.owners.set(name, definition);
    return undefined;
  }
}
