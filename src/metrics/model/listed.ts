// These types check an app's calls against the metrics that it lists. Where a name is wrong, the
// parameter's type becomes a sentence, which the compiler then shows at that argument.

import type { Labels } from './labels.js';

/**
 * The metrics of your app, if you choose to list them. The compiler then checks each name, label and
 * kind. The types are `counter`, `gauge`, `observation` and `timer`.
 *
 * @example
 * declare module 'reqstats' {
 *   interface Metrics {
 *     'orders.placed': { type: 'counter'; labels: { plan: 'free' | 'pro' } };
 *   }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: An app adds to it.
export interface Metrics {}

/**
 * A name that is made at run time, and so is not checked against {@link Metrics}.
 *
 * @example
 * increment(`cache.${region}` as UnlistedName);
 */
export type UnlistedName = string & { readonly isUnlisted: true };

export type IfListed<Listed, Otherwise> = [keyof Metrics] extends [never] ? Otherwise : Listed;

type NameOf<Type, List = Metrics> = {
  [Name in keyof List]: List[Name] extends { type: Type } ? Name : never;
}[keyof List];

/** The editor offers these as a call's default. A constraint, or a choice by type, would slow the compiler down by a fifth or more. */
type Offered = keyof Metrics | UnlistedName;

/** A message stands in an object, since the editor would offer a string as a name. */
interface Mistake<Message> {
  readonly mistake: Message;
}

/** This looks a name up without making a union of all entries, which is slow for a long list. */
type EntryOf<Name extends string> = Metrics extends Record<Name, infer Entry> ? Entry : undefined;

type LabelsOf<Name extends string> =
  EntryOf<Name> extends { labels: infer Listed } ? Listed : Record<never, never>;

type Needed<Listed> = {
  [Key in keyof Listed]-?: undefined extends Listed[Key] ? never : Key;
}[keyof Listed];

/** `Given` has no keys where a call passes no labels, and `Labels` where they may come later. */
type Checked<Name extends string, Type extends string, Given = unknown> = [
  Extract<Name, UnlistedName>,
] extends [never]
  ? Judged<Name, Type, Given>
  : Name;

type Judged<Name extends string, Type extends string, Given> = Name extends unknown
  ? EntryOf<Name> extends { type: Type }
    ? [[keyof Given] extends [never] ? Needed<LabelsOf<Name>> : never] extends [never]
      ? Name
      : Mistake<`${Name} needs the label ${Needed<LabelsOf<Name>> & string}`>
    : Mistake<WrongName<Name, Type>>
  : never;

type WrongName<Name extends string, Type extends string> =
  EntryOf<Name> extends { type: infer Listed extends string }
    ? `${Name} is listed as ${Listed}, and this call needs ${Type}`
    : Record<never, never> extends Record<Name, 0>
      ? 'A name that is made at run time needs: as UnlistedName'
      : `${Name} is not listed in interface Metrics`;

/** These are the listed labels, and a message in the place of each given label that is not listed. */
type Exactly<Name extends string, Given, Listed = LabelsOf<Name>> =
  EntryOf<Name> extends object
    ? Listed &
        object & {
          [Key in keyof Given]: Key extends keyof Listed
            ? unknown
            : `${Name} has no label ${Key & string}`;
        }
    : Labels | LabelsLike<Given>;

type SomeOf<Name extends string, Given> = Exactly<Name, Given, Partial<LabelsOf<Name>>>;

/** An interface has no index signature, so labels that it types are checked key by key. */
export type LabelsLike<Given> = { readonly [Key in keyof Given]: Labels[string] } & object & {
    readonly [Symbol.iterator]?: never;
    readonly [Symbol.hasInstance]?: never;
  };

/** A timer's finish needs the labels that its start did not have. */
type ListedTimer<Timer, Name extends string, AtStart> = Omit<Timer, 'finish' | 'label'> & {
  label<Given>(labels: SomeOf<Name, Given>): void;
  finish: Needed<LabelsOf<Name>> extends keyof AtStart
    ? <Given>(labels?: SomeOf<Name, Given>) => void
    : <Given>(labels: SomeOf<Name, Given> & Omit<LabelsOf<Name>, keyof AtStart>) => void;
};

export interface ListedStart<Timer> {
  startTimer<Name extends string = Offered, Given = unknown>(
    name: Checked<Name, 'timer', Labels>,
    labels?: SomeOf<Name, Given>,
  ): ListedTimer<Timer, Name, Given>;
}

type Count = <Name extends string = Offered, Second = unknown, Third = unknown>(
  name: Checked<Name, 'counter', Second extends number ? Third : Second>,
  byOrLabels?: Second extends number ? Second : Exactly<Name, Second>,
  labels?: Exactly<Name, Third>,
) => void;

type Write<Type extends string> = <Name extends string = Offered, Given = unknown>(
  name: Checked<Name, Type, Given>,
  value: number,
  labels?: Exactly<Name, Given>,
) => void;

/** No call has overloads, since those would bury the message. */
export interface ListedCalls<Timer, Progress> extends ListedStart<Timer> {
  increment: Count;
  decrement: Count;
  gauge: Write<'gauge'>;
  observe: Write<'observation'>;
  time<Name extends string = Offered, T = unknown, Given = unknown>(
    name: Checked<Name, 'timer', Given>,
    fn: (timer: ListedTimer<Timer, Name, LabelsOf<Name>>) => T,
    labels?: Exactly<Name, Given>,
  ): T extends PromiseLike<infer Result> ? Promise<Result> : T;
  finishTimer<Name extends string = Offered, Given = unknown>(
    name: Checked<Name, 'timer', Labels>,
    labels?: SomeOf<Name, Given>,
  ): void;
  stage<Name extends string = Offered>(name: Checked<Name, 'timer'>): void;
  progress<Name extends string = Offered>(name: Checked<Name, 'counter'>): Progress;
}

type BuiltInTimer =
  | `http.${'server' | 'client'}.request.duration`
  | `db.client.${'operation.duration' | 'connection.wait_time'}`
  | `job.${'duration' | 'queue.duration'}`;
type Countable = NameOf<'counter' | 'timer'> | BuiltInTimer;
type Describable =
  | keyof Metrics
  | BuiltInTimer
  | `http.server.${'active_requests' | 'request.body.size' | 'response.body.size'}`
  | `db.client.connection.${'count' | 'max' | 'pending_requests'}`
  | `${string}.per_request`
  | `${'nodejs' | 'v8js' | 'process' | 'reqstats'}.${string}`;
type ByName<Name extends PropertyKey, Value> = IfListed<
  { readonly [Key in Name]?: Value },
  Readonly<Record<string, Value>>
>;

export type CountableName = IfListed<Countable | UnlistedName, string>;
export type Descriptions<Description> = ByName<Describable, Description>;
export type Budgets = ByName<Countable | `db.client.operation.duration:${string}`, number>;
