namespace SparCml.Learning.DataParallel;

/// <summary>A framework's side of a <see cref="StepLoop"/>.</summary>
internal interface ITrainer
{
    /// <summary>How many optimizer steps the step that was last cut short had taken on this rank.</summary>
    int UpdatesOfCutStep { get; }

    /// <summary>The ranks have been healed, and their number may have changed.</summary>
    /// <param name="step">The next one.</param>
    void Resume(long step);

    /// <exception cref="RankLostException">A loss has cut it short. It is asked for again unless another rank is past it.</exception>
    void Step(long step);

    /// <summary>Under local steps, ends the block.</summary>
    /// <param name="step">The next one.</param>
    void Synchronize(long step);
}
