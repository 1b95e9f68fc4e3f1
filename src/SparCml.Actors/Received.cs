namespace SparCml;

/// <summary>What a receive has taken.</summary>
/// <param name="Source">The sender's rank.</param>
/// <param name="Length">How many values it sent.</param>
public readonly record struct Received(int Source, int Length);
